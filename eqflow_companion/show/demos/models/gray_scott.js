// data/gray_scott.py, on a square image that holds u and v for each cell in turn.

const NEGLIGIBLE = 1e-12;
const bounded = (value) => (value > 1 ? 1 : value > NEGLIGIBLE ? value : 0);

export function grayScottStep(state, { feed, kill, du, dv, dt }) {
  const [line, next] = [2 * Math.sqrt(state.length / 2), new Float32Array(state.length)];
  for (let row = 0; row < state.length; row += line) {
    const above = (row || state.length) - line;
    const below = (row + line) % state.length;
    for (let i = 0; i < line; i += 2) {
      const left = row + (i || line) - 2;
      const right = i + 2 < line ? row + i + 2 : row;
      const u = state[row + i];
      const v = state[row + i + 1];
      const aroundU = state[above + i] + state[below + i] + state[left] + state[right];
      const aroundV = state[above + i + 1] + state[below + i + 1] + state[left + 1] + state[right + 1];
      const reaction = u * v * v;
      next[row + i] = bounded(u + dt * (du * (aroundU - 4 * u) - reaction + feed * (1 - u)));
      next[row + i + 1] = bounded(v + dt * (dv * (aroundV - 4 * v) + reaction - (feed + kill) * v));
    }
  }
  return next;
}
