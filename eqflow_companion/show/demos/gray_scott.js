// The Gray-Scott equations, with their two rates and a brush.

import { grayScottStep } from "./models/gray_scott.js";
import { paintDisc } from "./models/painting.js";
import { randomBelow } from "./models/random.js";
import { CATALYST, FOOD, addBrush, catalystPainter } from "./ui/dish.js";

const FAINT = 1e-3;

export async function create(stage, { regimes, side, colours }) {
  const { controls } = stage;
  const show = catalystPainter(colours);
  const view = stage.view("", "The concentration of the catalyst, from dark blue to yellow.");
  let state, steps;

  const dab = (place, radius, values) => paintDisc(state, 2, place, radius, () => values);
  function restart() {
    [state, steps] = [Float32Array.from({ length: 2 * side * side }, (_, i) => FOOD[i % 2]), 0];
    for (let n = 0; n < 5; n++) dab([side, side].map(randomBelow), 3 + randomBelow(5), CATALYST);
  }
  function open() {
    ({ feed: feed.value, kill: kill.value } = regimes[regime.value].system);
    restart();
  }
  const labels = Object.entries(regimes).map(([name, { label }]) => [name, label]);
  const regime = controls.choice("Regime", Object.fromEntries(labels), open, true);
  addBrush(stage, [view], side, dab);
  const feed = controls.slider("Feed F", { min: 0.002, max: 0.07, step: 0.0005, value: 0 });
  const kill = controls.slider("Kill κ", { min: 0.02, max: 0.07, step: 0.0005, value: 0 });
  controls.button("Restart", restart);
  stage.hint.textContent = "Draw on the dish.";
  open();

  function whyBlank() {
    const { system } = regimes[regime.value];
    const isFull = state[1] > FAINT;
    const what = isFull ? "The catalyst fills the dish evenly." : "The catalyst has died out.";
    const moved = [["F", feed.value - system.feed], ["κ", kill.value - system.kill]].filter(([, by]) => by);
    if (!moved.length) return `${what} Press Restart.`;
    const back = moved.map(([name, by]) => `${by > 0 ? "lower" : "raise"} ${name}`).join(" and ");
    return `${what} To get a pattern, ${back}, and draw on the dish. Or press Reset all.`;
  }

  return {
    pace: 600,
    step() {
      const system = { ...regimes[regime.value].system, feed: feed.value, kill: kill.value };
      [state, steps] = [grayScottStep(state, system), steps + 1];
    },
    draw() {
      show(view, state);
      const patterned = state.some((value, i) => i % 2 && Math.abs(value - state[1]) > FAINT);
      stage.readout.textContent = patterned ? stage.progress(steps) : whyBlank();
    },
  };
}
