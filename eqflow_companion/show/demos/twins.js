// Two nearby starts, in a learned Lorenz flow and in the true one.

import { affine } from "./models/arrays.js";
import { flowNetwork, langevinStep, lorenzField, pointScore } from "./models/points.js";
import { normals, randomBelow } from "./models/random.js";
import { Camera } from "./ui/camera.js";
import { chart } from "./ui/chart.js";
import { Swarm } from "./ui/swarm.js";
import { nearest } from "./ui/view.js";

const DT = 0.05;
const GAP = 1e-3; // wide enough for float32
const [DURATION, TRAIL] = [100, 160];
const [PARTICLES, HANDFUL, MOST_RELEASED] = [120, 30, 150];
const FARTHEST = 1.2; // from any snapshot: over three times the blur that the flow was trained on
const TICKS = [[1e-4, "0.0001"], [1e-2, "0.01"], [1, "1"], [10, ""]];

const gapOf = (pair) => Math.hypot(...[0, 1, 2].map((i) => pair[i] - pair[i + 3]));

export async function create(stage, { seeds, level, truth }) {
  const { controls } = stage;
  const worlds = [
    { kind: "learned", label: "Learned flow" },
    { kind: "lorenz", label: "True Lorenz field", field: lorenzField(truth), shrink: 1, dashes: [5, 5] },
  ];
  for (const world of worlds) {
    world.view = stage.view(world.label, `${world.label}: particles, and two close ones.`, "half");
  }
  const plot = stage.view("Distance between the twins", "Their distance against time.", "wide");
  let snapshots, score;
  let origin = 0;

  const snapshot = (world, n) => affine(world.shrink, snapshots.subarray(3 * n, 3 * n + 3), 0);
  function restart() {
    for (const world of worlds) {
      const start = snapshot(world, origin);
      world.pairs = [Float32Array.of(...start, start[0] + GAP, start[1], start[2])];
      [world.gaps, world.strayed] = [[GAP], false];
      world.swarm = new Swarm(3, affine(world.shrink, snapshots.subarray(0, 3 * PARTICLES), 0), 1);
      world.released = new Swarm(3, undefined, 1);
    }
  }
  function adopt(shared, weights) {
    [snapshots, score] = [shared.points.data, pointScore(shared, level)];
    worlds[0].field = flowNetwork(weights);
    worlds[0].shrink = Math.sqrt(shared.alphas.data[level]);
    restart();
  }
  const open = () => stage.load(["lorenz", `flow ${seed.value}`], adopt, seed);

  const seed = controls.slider("Seed", { min: 0, max: seeds - 1, step: 1, value: 0 }, open);
  const eta = controls.slider("η", { min: 0, max: 0.5, step: 0.01, value: 0 });
  const camera = new Camera(controls);
  controls.button("New twins", () => {
    origin = randomBelow(snapshots.length / 3);
    restart();
  });
  function tap(place) {
    const [n, spray] = [nearest(camera.project(snapshots), place), normals(3 * HANDFUL)];
    for (const world of worlds) {
      const centre = snapshot(world, n);
      world.released.release(spray.map((z, i) => centre[i % 3] + 0.03 * z), MOST_RELEASED);
    }
  }
  for (const { view } of worlds) view.listen({ tap, drag: camera.drag });
  stage.hint.textContent = "Drag to turn the view. Click or tap to release more particles.";
  await open();

  function step(world) {
    const strength = world.kind === "learned" ? eta.value : 0;
    const move = (x, noise) => langevinStep(world.field, score, strength, x, DT, noise);
    const home = () => snapshot(world, randomBelow(snapshots.length / 3));
    for (const swarm of [world.swarm, world.released]) swarm.advance(move, home);
    const kick = normals(3); // shared, or the noise alone would part the twins
    const pair = move(world.pairs.at(-1), Float32Array.of(...kick, ...kick));
    world.pairs = [...world.pairs.slice(-TRAIL), pair];
    world.strayed ||= !isNearData(world, pair);
    if (!world.strayed && world.gaps.length * DT <= DURATION) world.gaps.push(gapOf(pair));
  }
  function isNearData({ shrink }, [x, y, z]) {
    for (let at = 0; at < snapshots.length; at += 3) {
      const [a, b, c] = [shrink * snapshots[at], shrink * snapshots[at + 1], shrink * snapshots[at + 2]];
      if ((x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2 < FARTHEST ** 2) return true;
    }
    return false;
  }

  function draw({ view, kind, swarm, released, pairs }) {
    camera.backdrop(view, snapshots);
    swarm.draw(view, camera.project, view.colours[kind]);
    released.draw(view, camera.project, view.colours.released);
    const places = pairs.map(camera.project);
    for (const twin of [0, 1]) {
      const path = places.flatMap((both) => [both[2 * twin], both[2 * twin + 1]]);
      view.lines([path], view.ink, 1.3, { dashes: twin ? [2, 4] : [] });
      view.ring(path.slice(-2), view.ink, twin ? 7 : 2.5);
    }
  }

  return {
    pace: 60,
    step: () => worlds.forEach(step),
    draw() {
      worlds.forEach(draw);
      plot.begin();
      const curves = worlds.map((w) => ({ ...w, colour: plot.colours[w.kind], values: w.gaps }));
      chart(plot, curves, { dt: DT, duration: DURATION, ticks: TICKS, scale: Math.log });
      const [learned, real] = worlds.map(({ pairs }) => gapOf(pairs.at(-1)).toPrecision(2));
      stage.readout.textContent = worlds[0].strayed
        ? "The learned twins have left the data, where the flow means nothing, so their curve ends."
        : `The twins are ${learned} apart (learned) and ${real} apart (true)`;
    },
  };
}
