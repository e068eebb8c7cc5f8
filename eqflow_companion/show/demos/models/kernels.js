// flow/skew_conv.py. A kernel is `{ channels, side, weights }`, with weights in torch's order.

/** The index of the weight that must be this one's negative in a skew kernel. */
export function partner({ channels, side }, index) {
  const [pair, tap] = [Math.floor(index / side ** 2), index % side ** 2];
  const swapped = (pair % channels) * channels + Math.floor(pair / channels);
  return (swapped + 1) * side ** 2 - 1 - tap;
}

export const skewWeights = (kernel) =>
  kernel.weights.map((weight, i) => (weight - kernel.weights[partner(kernel, i)]) / 2);

/** The matrix of the convolution on a torus `grid` cells wide, row by row. */
export function denseMatrix({ channels, side, weights }, grid) {
  const [cells, radius] = [grid * grid, (side - 1) / 2];
  const matrix = new Float32Array((channels * cells) ** 2);
  const wrap = (n) => (n + grid * side - radius) % grid;
  weights.forEach((weight, index) => {
    const [pair, tap] = [Math.floor(index / side ** 2), index % side ** 2];
    for (let cell = 0; cell < cells; cell++) {
      const y = wrap(Math.floor(cell / grid) + Math.floor(tap / side));
      const x = wrap((cell % grid) + (tap % side));
      const row = Math.floor(pair / channels) * cells + cell;
      matrix[row * channels * cells + (pair % channels) * cells + y * grid + x] += weight;
    }
  });
  return matrix;
}
