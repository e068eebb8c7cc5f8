// Particles in a learned flow in the plane, with a Langevin term.

import { affine, combine } from "./models/arrays.js";
import { flowNetwork, langevinStep, pointScore } from "./models/points.js";
import { diffuse, normals, randomBelow } from "./models/random.js";
import { flat } from "./ui/camera.js";
import { fixed } from "./ui/elements.js";
import { Swarm } from "./ui/swarm.js";

const DT = 0.02;
const REACH = 3;
const [PARTICLES, HANDFUL, MOST_RELEASED] = [300, 40, 240];
const ARROWS_ACROSS = 17;

const still = (points) => new Float32Array(points.length);
const gridLine = (n) => (((n + 0.5) / ARROWS_ACROSS) * 2 - 1) * REACH;
const GRID = Float32Array.from({ length: 2 * ARROWS_ACROSS ** 2 }, (_, i) => {
  return gridLine(i % 2 ? Math.floor(i / 2 / ARROWS_ACROSS) : (i / 2) % ARROWS_ACROSS);
});

/** With `explore`, the reader also sees the score, and can change its noise level. */
export async function create(stage, { systems, level, eta: firstEta, explore }) {
  const { controls } = stage;
  const { project, pointAt } = flat(REACH);
  const view = stage.view("", "Particles stream through a cloud of snapshots in the plane.");
  let tensors, noise, flow, score, alpha, cloud, shrunk, arrowHeads, swarm, released;

  function blur() {
    const alphas = tensors.alphas.data;
    const now = tau ? Math.floor(tau.value * (alphas.length - 1)) : level;
    [score, alpha] = [pointScore(tensors, now), alphas[now]];
    cloud = diffuse(tensors.points.data, alpha, noise);
    shrunk = affine(Math.sqrt(alpha), tensors.points.data, 0);
    const uphill = score(GRID);
    const length = (i) => Math.hypot(uphill[i - (i % 2)], uphill[i - (i % 2) + 1]);
    arrowHeads = combine(1, GRID, 0.3, uphill.map((value, i) => value / (1 + length(i))));
  }
  function restart() {
    const trail = explore ? 1 : 3; // long jagged trails would hide the score
    [swarm, released] = [new Swarm(2, cloud.subarray(0, 2 * PARTICLES), trail), new Swarm(2)];
  }
  function adopt(file) {
    [tensors, flow, noise] = [file, flowNetwork(file), normals(file.points.data.length)];
    blur();
    restart();
  }
  const open = () => stage.load([system.value], adopt, system);

  const system = controls.choice("Data", systems, open, true);
  const flows = explore ? { none: "None", learned: "Learned" } : { learned: "Learned" };
  const kind = controls.choice("Flow", flows, undefined, true);
  const tau = explore && controls.slider("Noise τ", { step: 0.01, ...explore }, blur);
  const eta = controls.slider("η", { min: 0, max: Math.max(1, firstEta), step: 0.01, value: firstEta });
  controls.button("Restart", restart);
  view.listen({
    tap(place) {
      const centre = pointAt(place);
      released.release(normals(2 * HANDFUL).map((z, i) => centre[i % 2] + 0.06 * z), MOST_RELEASED);
    },
  });
  stage.hint.textContent = "Click or tap to release more particles.";
  await open();

  function home() {
    const at = 2 * randomBelow(cloud.length / 2);
    return cloud.subarray(at, at + 2);
  }
  const move = (x) => langevinStep(kind.value === "none" ? still : flow, score, eta.value, x, DT);

  return {
    pace: 50,
    step: () => [swarm, released].forEach((each) => each.advance(move, home)),
    draw() {
      view.begin();
      view.dots(project(explore ? cloud : shrunk), view.colours.data, 2.5);
      if (explore) view.arrows(project(GRID), project(arrowHeads), view.colours.score);
      swarm.draw(view, project, view.colours.learned, eta.value);
      released.draw(view, project, view.colours.released, eta.value);
      const blurred = explore ? `\nThe data are blurred by ${fixed(Math.sqrt(1 - alpha), 2)}` : "";
      stage.readout.textContent = `Time ${fixed(swarm.steps * DT, 1)}${blurred}`;
    },
  };
}
