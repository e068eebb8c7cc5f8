// Arithmetic on Float32Arrays. Plain loops, because `map` is several times slower. Pass no other kind
// of array: once a loop has seen two kinds, the browser runs it more slowly for good.

/** a·x + b·y */
export function combine(a, x, b, y) {
  const result = new Float32Array(x.length);
  for (let i = 0; i < x.length; i++) result[i] = a * x[i] + b * y[i];
  return result;
}

export const add = (x, y) => combine(1, x, 1, y);

/** a·x + b, kept within ±limit. */
export function affine(a, x, b, limit = Infinity) {
  const result = new Float32Array(x.length);
  for (let i = 0; i < x.length; i++) {
    const value = a * x[i] + b;
    result[i] = value > limit ? limit : value < -limit ? -limit : value;
  }
  return result;
}

/** Apply a square matrix, given as rows, to each of the vectors that lie end to end in x. */
export function transform(matrix, x) {
  const [n, entries] = [matrix.length, Float64Array.from(matrix.flat())];
  const result = new Float32Array(x.length);
  for (let at = 0; at < x.length; at += n) {
    for (let i = 0; i < n; i++) {
      let sum = 0;
      for (let j = 0; j < n; j++) sum += entries[i * n + j] * x[at + j];
      result[at + i] = sum;
    }
  }
  return result;
}

export function gather(x, order) {
  const result = new Float32Array(order.length);
  for (let i = 0; i < order.length; i++) result[i] = x[order[i]];
  return result;
}

/** The inverse of `gather`, for an order that is a permutation. */
export function scatter(x, order) {
  const result = new Float32Array(order.length);
  for (let i = 0; i < order.length; i++) result[order[i]] = x[i];
  return result;
}

export const scaled = (factor, matrix) => matrix.map((row) => row.map((entry) => factor * entry));
