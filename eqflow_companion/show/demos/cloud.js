// A cloud of Lorenz snapshots in each kind of field, and how far it drifts.

import { transform } from "./models/arrays.js";
import { batchNormalised, flowNetwork, mmdSquared, pointScore, rk4Step } from "./models/points.js";
import { diffuse } from "./models/random.js";
import { Camera } from "./ui/camera.js";
import { chart } from "./ui/chart.js";
import { fixed } from "./ui/elements.js";
import { Swarm } from "./ui/swarm.js";

const PARTICLES = 300;
const [DURATION, EVERY] = [30, 5];
const TICKS = [[-0.01, ""], [0, "0"], [0.01, "0.01"], [0.1, "0.1"], [1, "1"]];

export async function create(stage, { kinds, level, skewLevel, skew, dt, bandwidth }) {
  const { controls } = stage;
  const view = stage.view("The cloud", "Lorenz snapshots carried by the chosen field.", "half");
  const plot = stage.view("MMD² from the start", "The drift of the cloud against time.", "half");
  let fields, snapshots, alpha, start, swarm, drifts;

  function restart() {
    const some = snapshots.subarray(0, 3 * PARTICLES);
    start = from.value === "blurred" ? diffuse(some, alpha) : some;
    [swarm, drifts] = [new Swarm(3, start, 1), [mmdSquared(start, start, bandwidth)]];
  }
  const kind = controls.choice("Field", kinds, restart, true);
  const from = controls.choice("Start", { sharp: "Snapshots", blurred: "Blurred" }, restart, true);
  const camera = new Camera(controls);
  controls.button("Restart", restart);
  view.listen({ drag: camera.drag });
  stage.hint.textContent = "Drag the cloud to turn it.";
  await stage.load(["lorenz", "learned", "random"], (shared, learned, random) => {
    const sharper = pointScore(shared, skewLevel);
    [snapshots, alpha] = [shared.points.data, shared.alphas.data[level]];
    fields = {
      learned: flowNetwork(learned),
      training_free: (x) => transform(skew, sharper(x)),
      random: batchNormalised(flowNetwork(random)),
      score: sharper,
    };
  });
  restart();

  return {
    pace: 2 / dt,
    step() {
      swarm.advance((x) => rk4Step(fields[kind.value], x, dt));
      if (swarm.steps % EVERY === 0 && swarm.steps * dt <= DURATION) {
        drifts.push(mmdSquared(start, swarm.points, bandwidth));
      }
    },
    draw() {
      camera.backdrop(view, snapshots);
      // The usual grey of random fields would be lost on the snapshots.
      const colour = kind.value === "random" ? "#CC79A7" : view.colours[kind.value];
      swarm.draw(view, camera.project, colour);
      plot.begin();
      const scale = (value) => Math.asinh(value / 0.01);
      const curve = { label: kinds[kind.value], colour, values: drifts };
      chart(plot, [curve], { dt: EVERY * dt, duration: DURATION, ticks: TICKS, scale });
      const time = (drifts.length - 1) * EVERY * dt;
      stage.readout.textContent = `MMD² is ${fixed(drifts.at(-1), 3)} at time ${fixed(time, 1)}`;
    },
  };
}
