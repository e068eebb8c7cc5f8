// Fields on points, and their steps. A field maps many points, laid end to end, to velocities.

import { affine, combine } from "./arrays.js";
import { dense, linear, relu, silu } from "./layers.js";
import { normals } from "./random.js";

const FREQUENCIES = [1, 2, 4, 8];
const VARIANCE_FLOOR = 1e-5;

/** One model of flow/network.py's FlowNetwork. */
export function flowNetwork({ w1, b1, w2, b2, w3, b3, mean, variance }) {
  const [width, each] = [b1.data.length, 1 + 2 * FREQUENCIES.length];
  const scale = variance.data.map((value) => 1 / Math.sqrt(value + VARIANCE_FLOOR));
  const shift = b3.data.map((value, o) => (value - mean.data[o]) * scale[o]);
  const first = dense(w1.shape[1], b1.data, (i, o) => w1.data[i * width + o]);
  const second = dense(width, b2.data, (i, o) => w2.data[i * width + o]);
  const last = dense(width, shift, (i, o) => w3.data[o * width + i] * scale[o]);
  return (x) => {
    const features = new Float32Array(x.length * each);
    for (let i = 0; i < x.length; i++) {
      features[i * each] = x[i];
      for (let f = 0; f < FREQUENCIES.length; f++) {
        features[i * each + 1 + f] = Math.sin(FREQUENCIES[f] * x[i]);
        features[i * each + 1 + FREQUENCIES.length + f] = Math.cos(FREQUENCIES[f] * x[i]);
      }
    }
    return last(silu(second(silu(first(features)))));
  };
}

/** A field in three dimensions, with each component normalised over the points that it is given. */
export function batchNormalised(field) {
  return (x) => {
    const [v, count] = [field(x), x.length / 3];
    for (let axis = 0; axis < 3; axis++) {
      let [mean, variance] = [0, 0];
      for (let i = axis; i < x.length; i += 3) mean += v[i] / count;
      for (let i = axis; i < x.length; i += 3) variance += (v[i] - mean) ** 2 / count;
      const scale = 1 / Math.sqrt(variance + VARIANCE_FLOOR);
      for (let i = axis; i < x.length; i += 3) v[i] = (v[i] - mean) * scale;
    }
    return v;
  };
}

/** The score at one noise level, from the ε-predicting network of score/points.py. */
export function pointScore(tensors, level) {
  const [first, second, last] = [0, 2, 4].map((n) => linear(tensors, `network.layers.${n}`));
  const [dim, alphas] = [tensors["network.layers.4.bias"].data.length, tensors.alphas.data];
  return (x) => {
    const inputs = new Float32Array((x.length / dim) * (dim + 1));
    inputs.fill((4 * level) / alphas.length - 2);
    for (let i = 0; i < x.length; i++) inputs[i + Math.floor(i / dim)] = x[i];
    const noise = combine(1, last(relu(second(relu(first(inputs))))), tensors.skip.data[0], x);
    return affine(-1 / Math.sqrt(1 - alphas[level]), noise, 0);
  };
}

/** The Lorenz field in standardised coordinates, divided by `speed`. */
export function lorenzField({ mean, std, speed }) {
  return (points) => {
    const velocity = new Float32Array(points.length);
    for (let at = 0; at < points.length; at += 3) {
      const [x, y, z] = mean.map((centre, i) => centre + std[i] * points[at + i]);
      velocity[at] = (10 * (y - x)) / std[0] / speed;
      velocity[at + 1] = (x * (28 - z) - y) / std[1] / speed;
      velocity[at + 2] = (x * y - (8 / 3) * z) / std[2] / speed;
    }
    return velocity;
  };
}

export function rk4Step(field, x, dt) {
  const k1 = field(x);
  const k2 = field(combine(1, x, dt / 2, k1));
  const k3 = field(combine(1, x, dt / 2, k2));
  const k4 = field(combine(1, x, dt, k3));
  return combine(1, x, dt / 6, combine(1, combine(1, k1, 1, k4), 2, combine(1, k2, 1, k3)));
}

/** Heun's step of dx = (v + η s) dt + √(2η) dW, as in dynamics/sde.py. */
export function langevinStep(flow, score, eta, x, dt, noise = normals(x.length)) {
  const drift = eta ? (y) => combine(1, flow(y), eta, score(y)) : flow;
  const [first, kicked] = [drift(x), combine(1, x, Math.sqrt(2 * eta * dt), noise)];
  return combine(1, kicked, dt / 2, combine(1, first, 1, drift(combine(1, kicked, dt, first))));
}

/** The unbiased MMD² between two clouds in three dimensions, as in metrics/mmd.py. */
export function mmdSquared(first, second, bandwidth) {
  function meanKernel(a, b, distinct) {
    let [sum, pairs] = [0, 0];
    for (let i = 0; i < a.length; i += 3) {
      for (let j = distinct ? i + 3 : 0; j < b.length; j += 3, pairs++) {
        const square = (a[i] - b[j]) ** 2 + (a[i + 1] - b[j + 1]) ** 2 + (a[i + 2] - b[j + 2]) ** 2;
        sum += Math.exp(-square / (2 * bandwidth * bandwidth)) || 0; // a lost point is far away
      }
    }
    return sum / pairs;
  }
  const within = meanKernel(first, first, true) + meanKernel(second, second, true);
  return within - 2 * meanKernel(first, second, false);
}
