import { combine } from "./arrays.js";

export const randomBelow = (limit) => Math.floor(limit * Math.random());

/** Standard normal numbers, by Marsaglia's polar method. */
export function normals(count) {
  const result = new Float32Array(count + 1);
  for (let i = 0; i < count; ) {
    const u = 2 * Math.random() - 1;
    const v = 2 * Math.random() - 1;
    const square = u * u + v * v;
    if (square >= 1 || square === 0) continue;
    const factor = Math.sqrt((-2 * Math.log(square)) / square);
    result[i++] = u * factor;
    result[i++] = v * factor;
  }
  return result.subarray(0, count);
}

/** Samples at the noise level where a share `alpha` of the signal variance is left. */
export const diffuse = (clean, alpha, noise = normals(clean.length)) =>
  combine(Math.sqrt(alpha), clean, Math.sqrt(1 - alpha), noise);
