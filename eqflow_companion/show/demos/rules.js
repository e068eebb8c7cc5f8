// Which rules leave a ring of snapshots as it is?

import { rk4Step } from "./models/points.js";
import { flat } from "./ui/camera.js";
import { Swarm } from "./ui/swarm.js";

const DT = 0.015;
const [PARTICLES, SECTORS] = [500, 12];

export async function create(stage, { inner, outer, reach }) {
  const { controls } = stage;
  const { project } = flat(reach);
  const view = stage.view("", "Particles that start on a ring, and move by the chosen rule.");
  let snapshots, swarm;
  const restart = () => (swarm = new Swarm(2, snapshots.subarray(0, 2 * PARTICLES)));
  const turn = controls.slider("Turn", { min: -2, max: 2, step: 0.1, value: 1 });
  const shear = controls.slider("Shear", { min: -2, max: 2, step: 0.1, value: 0 });
  const drift = controls.slider("Drift", { min: 0, max: 1, step: 0.05, value: 0 });
  controls.button("Restart", restart);
  await stage.load(["ring"], ({ points }) => (snapshots = points.data));
  restart();

  function rule(points) {
    const velocity = new Float32Array(points.length);
    for (let i = 0; i < points.length; i += 2) {
      const [x, y] = [points[i], points[i + 1]];
      const spin = turn.value + 2 * shear.value * (Math.hypot(x, y) - (inner + outer) / 2);
      velocity[i] = -spin * y + drift.value * (1 - x / 2);
      velocity[i + 1] = spin * x - (drift.value * y) / 2;
    }
    return velocity;
  }

  function whereabouts() {
    const counts = new Array(SECTORS).fill(0);
    for (let i = 0; i < swarm.points.length; i += 2) {
      const [x, y] = [swarm.points[i], swarm.points[i + 1]];
      const [radius, turns] = [Math.hypot(x, y), 1 + Math.atan2(y, x) / (2 * Math.PI)];
      counts[Math.floor(SECTORS * turns) % SECTORS] += radius > 0.99 * inner && radius < 1.01 * outer;
    }
    const kept = Math.floor((100 * counts.reduce((a, b) => a + b)) / PARTICLES);
    const filled = counts.filter((count) => count > PARTICLES / SECTORS / 4).length;
    if (filled === SECTORS) return `${kept}% are on the ring, spread all round it`;
    return `The ring is lost: particles fill ${filled} of its ${SECTORS} sectors`;
  }

  return {
    pace: 60,
    step: () => swarm.advance((points) => rk4Step(rule, points, DT)),
    draw() {
      view.begin();
      view.dots(project(snapshots), view.colours.data, 2);
      swarm.draw(view, project, view.colours.learned);
      stage.readout.textContent = whereabouts();
    },
  };
}
