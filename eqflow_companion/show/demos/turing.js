// A Gray-Scott pattern under its true equations, beside the dynamics recovered from stills.

import { affine, scaled } from "./models/arrays.js";
import { grayScottStep } from "./models/gray_scott.js";
import { ImageRun, compactDenoiser } from "./models/images.js";
import { paintDisc } from "./models/painting.js";
import { diffuse } from "./models/random.js";
import { addBrush, catalystPainter } from "./ui/dish.js";

const RULES = { paper: "The paper's", gaussian: "Gaussian (ours)" };

export async function create(stage, config) {
  const { regimes, side, alpha, dt, keep, quarterTurn, stepsPerTrueStep } = config;
  const { controls } = stage;
  const show = catalystPainter(config.colours);
  const truthView = stage.view("Truth", "The pattern under the Gray-Scott equations.", "half");
  const runView = stage.view("Recovered", "The same start under the recovered dynamics.", "half");
  let start, denoise, system, truth, run, steps;

  function restart() {
    truth = affine(0.5, start, 0.5).map((value) => Math.max(value, 0));
    [run, steps] = [new ImageRun(denoise, alpha, dt, keep, start.slice()), 0];
  }
  function adopt(file) {
    [start, denoise] = [file.start.data, compactDenoiser(file)];
    ({ system } = regimes[regime.value]);
    followRule();
    restart();
  }
  function followRule() {
    sign.value = rule.value === "paper" ? regimes[regime.value].sign : "plus";
  }
  const open = () => stage.load([regime.value], adopt, regime);

  const labels = Object.entries(regimes).map(([name, { label }]) => [name, label]);
  const regime = controls.choice("Pattern", Object.fromEntries(labels), open);
  const rule = controls.choice("Flow", RULES, followRule, true);
  const sign = controls.choice("Sign of γ", { plus: "+", minus: "−" }, undefined, true);
  const gamma = controls.slider("Size of γ", { min: 0, max: 4, step: 0.05, value: config.gamma });
  const eta = controls.slider("η", { min: 0.01, max: 2, step: 0.01, value: config.eta });
  addBrush(stage, [truthView, runView], side, (place, radius, values) => {
    paintDisc(truth, 2, place, radius, () => values);
    paintDisc(run.state, 2, place, radius, () => diffuse(affine(2, values, -1), alpha));
    run.forget();
  });
  const shown = controls.choice("Show", { clean: "Denoised", noisy: "The noisy state" });
  controls.button("Restart", restart);
  stage.hint.textContent = "Draw on either dish to change both.";
  await open();

  return {
    pace: 100,
    step() {
      const size = sign.value === "plus" ? gamma.value : -gamma.value;
      const { mean, matrix } = regimes[regime.value].gaussian;
      if (rule.value === "paper") run.step(scaled(size, quarterTurn), eta.value);
      else run.step(scaled(0, quarterTurn), eta.value, { mean, matrix: scaled(size, matrix) });
      if (++steps % stepsPerTrueStep === 0) truth = grayScottStep(truth, system);
    },
    draw() {
      show(truthView, truth);
      show(runView, shown.value === "clean" ? run.shown : run.state, true);
      stage.readout.textContent = stage.progress(steps);
    },
  };
}
