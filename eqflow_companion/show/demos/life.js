// Creatures that live in a denoiser's dynamics.

import { scaled } from "./models/arrays.js";
import { ImageRun, creatureDenoiser, unpinned } from "./models/images.js";
import { creatureColours, paintDisc } from "./models/painting.js";
import { diffuse, normals } from "./models/random.js";
import { fixed } from "./ui/elements.js";
import { along } from "./ui/view.js";

const KEEP = 0.8;
const ERASER = 6;
const FIRST_CREATURES = 6;
const RULES = {
  designed: "Designed motion",
  gaussian: "Gaussian flow",
  random: "Random K (the paper's)",
  matched: "Matched K",
};

function randomSkew() {
  const [a, b, c] = normals(3);
  return scaled(1 / (Math.SQRT2 * Math.hypot(a, b, c)), [[0, a, b], [-a, 0, c], [-b, -c, 0]]);
}

/** Random places on a torus, at least `gap` apart. */
function roomyPlaces(side, gap) {
  const places = [];
  const between = (a, b) => Math.min(Math.abs(a - b), side - Math.abs(a - b));
  for (let attempt = 0; attempt < 200 && places.length < FIRST_CREATURES; attempt++) {
    const [x, y] = [side * Math.random(), side * Math.random()];
    if (places.every(([a, b]) => Math.hypot(between(a, x), between(b, y)) >= gap)) places.push([x, y]);
  }
  return places;
}

export async function create(stage, config) {
  const { creatures, side, patch, alpha, dt, eta } = config;
  const { controls } = stage;
  const view = stage.view("", "Small creatures on a white canvas that wraps round at its edges.");
  let file, network, matched, gaussian, run, steps;
  let random = config.random;

  const denoise = (x) => unpinned((moved) => network(moved, lead.value), x);
  const matrix = () => scaled(gamma.value, { random, gaussian }[rule.value] ?? matched);
  function paint(place, radius, colour) {
    const noisy = (dx, dy) => diffuse(Float32Array.from(colour(dx, dy)), alpha);
    paintDisc(run.state, 3, place, radius, noisy);
    run.forget();
  }
  function addCreature(place) {
    paint(place, patch / 2, creatureColours(file.sprite, patch, 2 * Math.PI * Math.random()));
  }
  function restart() {
    const blank = diffuse(new Float32Array(3 * side * side).fill(1), alpha);
    [run, steps] = [new ImageRun(denoise, alpha, dt, KEEP, blank), 0];
    for (const place of roomyPlaces(side, patch + 2)) addCreature(place);
  }
  function adopt(tensors) {
    [file, network] = [tensors, creatureDenoiser(tensors, alpha)];
    [matched, gaussian] = [file.matched, file.gaussian].map(({ data }) => {
      return [0, 3, 6].map((at) => [...data.subarray(at, at + 3)]);
    });
    restart();
  }
  const open = () => stage.load([creature.value], adopt, creature);
  function followRule() {
    [gamma.value, lead.value] = rule.value === "designed" ? [0, config.lead] : [config.gamma, 0];
  }

  const creature = controls.choice("Creature", creatures, open);
  const rule = controls.choice("Rule", RULES, followRule, true);
  const gamma = controls.slider("Size of K", { min: -4, max: 4, step: 0.05, value: 0 });
  const lead = controls.slider("Lead ℓ", { min: 0, max: 1, step: 0.05, value: 0 });
  const tool = controls.choice("Tool", { both: "Tap adds, drag erases", erase: "Erase only" });
  const shown = controls.choice("Show", { clean: "Denoised", noisy: "The noisy state" });
  controls.button("Restart", restart);
  function drawAnotherK() {
    [random, rule.value] = [randomSkew(), "random"];
    followRule();
  }
  controls.button("New random K", drawAnotherK, true);
  view.listen({
    tap(place) {
      if (tool.value === "both") addCreature(along(place, place, side)[0]);
    },
    drag(place, from) {
      if (tool.value === "both" && place === from) return; // this press may yet be a tap
      for (const pixel of along(from, place, side)) paint(pixel, ERASER, () => [1, 1, 1]);
    },
  });
  stage.hint.textContent = "Click or tap to add a creature. Drag to erase: half of one may heal.";
  followRule();
  await open();

  return {
    pace: 250,
    step() {
      if (rule.value !== "gaussian") run.step(matrix(), eta);
      else run.step(scaled(0, matched), eta, { mean: file.colour.data, matrix: matrix() });
      steps++;
    },
    draw() {
      const image = shown.value === "clean" ? run.shown : run.state;
      view.begin();
      view.picture(side, (bytes, at, pixel) => {
        for (let c = 0; c < 3; c++) bytes[at + c] = 127.5 * (image[3 * pixel + c] + 1);
      });
      const [[, a, b], [, , c]] = matrix().map((row) => row.map((entry) => fixed(entry, 2)));
      let flow = gamma.value ? `K₁₂, K₁₃, K₂₃ = ${a}, ${b}, ${c}` : "K = 0";
      if (rule.value === "gaussian") flow = `ω = ${fixed(gamma.value * config.omega, 2)}`;
      stage.readout.textContent = `${flow}\n${stage.progress(steps)}`;
    },
  };
}
