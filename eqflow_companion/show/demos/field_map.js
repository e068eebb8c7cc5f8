// Pick a point on the UMAP plot, and see the field that it stands for.

import { combine } from "./models/arrays.js";
import { Camera } from "./ui/camera.js";
import { fixed } from "./ui/elements.js";
import { nearest } from "./ui/view.js";

const ARROW = 0.28;
// The corners of each kind's marker, as in the figures: it must not rest on colour alone.
const CORNERS = { learned: 12, training_free: 3, random: 4, lorenz: 5, score: 4 };

function marker(view, kind, [x, y], radius) {
  const start = kind === "random" ? Math.PI / 4 : -Math.PI / 2;
  view.pen.fillStyle = view.colours[kind];
  view.pen.beginPath();
  for (let corner = 0; corner < CORNERS[kind]; corner++) {
    const angle = start + (2 * Math.PI * corner * (kind === "lorenz" ? 2 : 1)) / CORNERS[kind];
    view.pen.lineTo(x * view.width + radius * Math.cos(angle), y * view.height + radius * Math.sin(angle));
  }
  view.pen.fill();
}

/** `kinds` maps each kind to its label and its number of fields, in the order of the file. */
export async function create(stage, { kinds }) {
  const { controls } = stage;
  const map = stage.view("A map of the fields", "A UMAP plot with a marker for each field.", "half");
  const space = stage.view("Chosen and true", "The chosen field and the true one, as arrows.", "half");
  const entries = Object.entries(kinds).flatMap(([kind, { count }]) => {
    return Array.from({ length: count }, (_, number) => ({ kind, number }));
  });
  const firstOf = (kind) => entries.findIndex((entry) => entry.kind === kind);
  const labels = Object.fromEntries(Object.entries(kinds).map(([kind, { label }]) => [kind, label]));
  function pick(index) {
    [chosen.value, group.value] = [index, entries[index].kind];
  }
  const group = controls.choice("Kind", labels, () => pick(firstOf(group.value)));
  const range = { min: 0, max: entries.length - 1, step: 1, value: 0 };
  const chosen = controls.slider("Field", range, () => pick(chosen.value));
  const camera = new Camera(controls);
  let file;
  await stage.load(["fields"], (tensors) => (file = tensors));
  const [tails, snapshots] = [file.tails.data, file.points.data];
  const places = file.places.data.map((value, i) => (i % 2 ? 0.72 - 0.66 * value : 0.06 + 0.88 * value));
  map.listen({ drag: (place) => pick(nearest(places, place)) });
  space.listen({ drag: camera.drag });
  stage.hint.textContent = "Click or tap a point on the map. Drag the arrows to turn them.";

  function arrows(index, colour, width) {
    const field = file.fields.data.subarray(index * tails.length, (index + 1) * tails.length);
    space.arrows(camera.project(tails), camera.project(combine(1, tails, ARROW, field)), colour, width);
  }

  return {
    draw() {
      const [index, { kind, number }] = [chosen.value, entries[chosen.value]];
      const placeOf = (n) => places.subarray(2 * n, 2 * n + 2);
      map.begin();
      entries.forEach((each, n) => marker(map, each.kind, placeOf(n), kinds[each.kind].count > 1 ? 3.5 : 9));
      map.ring(placeOf(index), map.ink, 9);
      Object.keys(kinds).forEach((each, n) => {
        const [x, y] = [n % 2 ? 0.47 : 0.06, 0.8 + 0.075 * Math.floor(n / 2)];
        marker(map, each, [x, y], 5);
        map.text(labels[each], [x + 0.04, y], "left");
      });
      camera.backdrop(space, snapshots);
      arrows(firstOf("lorenz"), space.colours.lorenz, 0.7);
      arrows(index, kind === "random" ? space.ink : space.colours[kind], 1.8);
      const name = kinds[kind].count > 1 ? `${labels[kind]} field ${number}` : labels[kind];
      const alike = fixed(file.fidelity.data[index], 3);
      stage.readout.textContent = `${name} (thick) has similarity ${alike} to the true field (thin)`;
    },
  };
}
