// Edit a convolution kernel, and see its matrix.

import { denseMatrix, partner, skewWeights } from "./models/kernels.js";
import { normals } from "./models/random.js";
import { fixed } from "./ui/elements.js";
import { colourTable } from "./ui/view.js";

export async function create(stage, { stops }) {
  const { controls } = stage;
  const table = colourTable(stops);
  const tiles = stage.view("The kernel K", "The weights, a tile for each pair of channels.", "half");
  const whole = stage.view("S", "The matrix of the convolution on a torus.", "half");
  let kernel, chosen;

  function indexAt(row, column) {
    const { channels, side } = kernel;
    const pair = Math.floor(row / side) * channels + Math.floor(column / side);
    return (pair * side + (row % side)) * side + (column % side);
  }
  const across = () => kernel.channels * kernel.side;
  function choose(index) {
    [chosen, weight.value] = [index, kernel.weights[index]];
  }
  function enforce() {
    if (mode.value === "skew") kernel.weights = skewWeights(kernel);
    choose(chosen);
  }
  function refill(draw) {
    const side = 2 * radius.value + 1;
    kernel = { channels: channels.value, side, weights: draw((channels.value * side) ** 2) };
    chosen = indexAt(0, across() - 1);
    enforce();
  }
  const shuffle = () => refill((count) => normals(count).map((z) => Math.tanh(z)));
  function edit() {
    kernel.weights[chosen] = weight.value;
    if (mode.value !== "skew") return;
    const other = partner(kernel, chosen);
    kernel.weights[other] = other === chosen ? 0 : -weight.value;
    if (other === chosen) stage.notice.textContent = "This weight is its own partner, so it must be zero.";
    choose(chosen);
  }

  const weight = controls.slider("Weight", { min: -1, max: 1, step: 0.05, value: 0 }, edit);
  const mode = controls.choice("Partner", { skew: "Follows: stay skew", free: "Stays as it is" }, enforce);
  const channels = controls.slider("Channels", { min: 1, max: 3, step: 1, value: 2 }, shuffle);
  const radius = controls.slider("Radius", { min: 0, max: 2, step: 1, value: 1 }, shuffle);
  controls.button("Random", shuffle);
  controls.button("Clear", () => refill((count) => new Float32Array(count)));
  tiles.listen({
    drag: ([x, y]) => choose(indexAt(Math.floor(y * across()), Math.floor(x * across()))),
    keyStep: () => 1 / across(),
  });
  stage.hint.textContent = "Click or tap a weight (solid frame), then set it. Its partner is dashed.";
  shuffle();

  function blocks(view, size, valueAt) {
    view.begin();
    view.heatMap(size, table, (at) => (1 + valueAt(Math.floor(at / size), at % size)) / 2, false);
    for (let n = 1; n < kernel.channels; n++) {
      const edge = n / kernel.channels;
      view.lines([[edge, 0, edge, 1], [0, edge, 1, edge]], "black", 1.5);
    }
  }
  function frame(index, dashes) {
    const n = across();
    const at = [...Array(n * n).keys()].find((i) => indexAt(Math.floor(i / n), i % n) === index);
    const [x, y] = [at % n, Math.floor(at / n)];
    const path = [x, y, x + 1, y, x + 1, y + 1, x, y + 1, x, y].map((value) => value / n);
    tiles.lines([path], "white", 6);
    tiles.lines([path], "black", 3, { dashes });
  }

  return {
    draw() {
      blocks(tiles, across(), (row, column) => kernel.weights[indexAt(row, column)]);
      frame(partner(kernel, chosen), [3, 7]);
      frame(chosen, []);
      const grid = kernel.side + 1;
      const [matrix, size] = [denseMatrix(kernel, grid), kernel.channels * grid * grid];
      blocks(whole, size, (row, column) => matrix[row * size + column]);
      whole.lines([[0, 0, 1, 1]], "black", 1, { opacity: 0.4, dashes: [4, 4] });
      whole.title.textContent = `S on a ${grid}×${grid} torus`;
      const mirror = (at) => matrix[(at % size) * size + Math.floor(at / size)];
      const error = matrix.reduce((most, entry, at) => Math.max(most, Math.abs(entry + mirror(at))), 0);
      stage.readout.textContent =
        `The largest entry of S + Sᵀ is ${fixed(error, 2)}, so S is ${error ? "not " : ""}skew`;
    },
  };
}
