// The denoisers for images, and the step of dynamics/images.py.

import { add, affine, combine, gather, scaled, scatter, transform } from "./arrays.js";
import { convolution, fromBlocks, linear, residual, silu, toBlocks, upsampling } from "./layers.js";
import { normals, randomBelow } from "./random.js";

const BLOCK = 4;
const INK_VARIANCE = 0.15;

/** score/compact.py, for two channels. */
export function compactDenoiser(tensors) {
  const [mean, [std]] = [tensors.mean.data, tensors.std.data];
  const [enter, leave] = ["enter.0", "leave.1"].map((name) => convolution(tensors, name));
  const [early, middle, late] = ["enter.1", "context.1", "leave.0"].map((n) => residual(tensors, n));
  const [down, up] = [convolution(tensors, "context.0", 2), upsampling(tensors, "context.2")];
  let means = [];
  return (x) => {
    if (means.length !== x.length) means = x.map((_, i) => mean[i % 2]);
    const hidden = early(enter(toBlocks(combine(1 / std, x, -1 / std, means), 2, BLOCK)));
    const output = fromBlocks(leave(late(add(hidden, up(middle(down(hidden)))))), 2, BLOCK);
    return affine(1, combine(1, means, std, output), 0, 1);
  };
}

/** score/creature_net.py at one noise level. It draws each creature `lead` pixels ahead. */
export function creatureDenoiser(tensors, alpha) {
  const [signal, spread] = [Math.sqrt(alpha), Math.sqrt(1 - alpha)];
  const gain = 1 / Math.sqrt(INK_VARIANCE * alpha + 1 - alpha);
  const level = silu(linear(tensors, "by_level.0")(Float32Array.of(signal, spread)));
  const [biases, width] = [linear(tensors, "by_level.2")(level), tensors["enter.bias"].data.length];
  const enter = convolution(tensors, "enter", 1, biases.subarray(0, width));
  const down = convolution(tensors, "down", 2, biases.subarray(width));
  const [early, late, merge] = ["context.0", "context.1", "merge"].map((n) => residual(tensors, n));
  const [scene, motion] = ["scene_head", "motion_head"].map((name) => convolution(tensors, name));
  const up = upsampling(tensors, "up");
  return (x, lead) => {
    const fine = enter(toBlocks(affine(gain, x, -gain * signal), 3, BLOCK));
    const features = silu(merge(add(fine, up(late(early(down(silu(fine))))))));
    const clean = affine(1, scene(features), 1, 1);
    return fromBlocks(lead ? combine(1, clean, lead, motion(features)) : clean, 3, BLOCK);
  };
}

/** Denoise a turned and shifted copy of an RGB image and undo that, as score/creatures.py does. */
export function unpinned(denoise, x, [down, across, turns] = [8, 8, 4].map(randomBelow)) {
  const side = Math.sqrt(x.length / 3);
  // A quarter turn swaps the axes and reverses one, so each axis has its own table of offsets.
  let [rows, columns] = [3 * side, 3].map((stride) => {
    return Int32Array.from({ length: side }, (_, n) => n * stride);
  });
  for (let turn = 0; turn < turns; turn++) [rows, columns] = [columns.reverse(), rows];
  const rolled = (offsets, by) => offsets.map((_, n) => offsets[(n + side - by) % side]);
  const sources = sourceIndices(rolled(rows, down), rolled(columns, across));
  return scatter(denoise(gather(x, sources)), sources);
}

function sourceIndices(rows, columns) {
  const sources = new Int32Array(3 * rows.length * columns.length);
  for (let i = 0, at = 0; i < rows.length; i++) {
    for (let j = 0; j < columns.length; j++) {
      for (let c = 0; c < 3; c++) sources[at++] = rows[i] + columns[j] + c;
    }
  }
  return sources;
}

// Rodrigues' formula, which gives the exponential of a skew matrix of size two or three.
function rotation(skew) {
  const angle = Math.hypot(...skew.flat()) / Math.SQRT2 || 1;
  const [once, twice] = [Math.sin(angle) / angle, (1 - Math.cos(angle)) / angle ** 2];
  const square = (i, j) => skew[i].reduce((sum, entry, n) => sum + entry * skew[n][j], 0);
  return skew.map((row, i) => row.map((entry, j) => (i === j) + once * entry + twice * square(i, j)));
}

/** A run of ImageLangevin.exponential, whose K and η may change as it goes. */
export class ImageRun {
  /** `denoise` estimates the clean image, and `shown` keeps a share `keep` of its past estimates. */
  constructor(denoise, alpha, dt, keep, state) {
    Object.assign(this, { denoise, alpha, dt, keep, state });
    this.forget();
  }

  /** Call this after editing `state`, so that the edit is not mistaken for motion. */
  forget() {
    this.last = this.clean = this.average = null;
  }

  get shown() {
    return (this.average ??= this.clean ??= this.denoise(this.state));
  }

  /** A `flow` is a GaussianFlow's mean and matrix. */
  step(matrix, eta, flow = null, noise = normals(this.state.length)) {
    const [h, signal] = [this.dt / (1 - this.alpha), Math.sqrt(this.alpha)];
    const clean = this.clean ?? this.denoise(this.state);
    const held = combine(1.5 * signal, clean, -0.5 * signal, this.last ?? clean);
    const decay = scaled(Math.exp(-eta * h), rotation(scaled(-h, matrix)));
    const spread = Math.sqrt((1 - this.alpha) * -Math.expm1(-2 * eta * h));
    let [offset, target] = [combine(1, this.state, -1, held), held];
    if (flow) {
      const centred = held.map((value, i) => value / signal - flow.mean[i % flow.mean.length]);
      const halfPush = transform(scaled(this.dt / 2, flow.matrix), centred);
      [offset, target] = [add(offset, halfPush), add(held, halfPush)];
    }
    const pulled = add(target, transform(decay, offset));
    this.state = combine(1, pulled, spread, noise);
    // Denoising now, not at the next step, lets a paused demo show what this step did.
    [this.last, this.clean] = [clean, this.denoise(this.state)];
    this.average = combine(this.keep, this.average ?? clean, 1 - this.keep, this.clean);
  }
}
