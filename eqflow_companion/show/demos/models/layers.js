// The layers of score/ and flow/. Images are square and periodic, with their channels last.

import { add, gather, scatter } from "./arrays.js";
import { multiply, pack } from "./matmul.js";

export function silu(x) {
  const result = new Float32Array(x.length);
  for (let i = 0; i < x.length; i++) result[i] = x[i] / (1 + Math.exp(-x[i]));
  return result;
}

export function relu(x) {
  const result = new Float32Array(x.length);
  for (let i = 0; i < x.length; i++) result[i] = x[i] > 0 ? x[i] : 0;
  return result;
}

/** A fully connected layer with the weights `weightAt(input, output)`. */
export function dense(inputs, bias, weightAt) {
  const layer = pack(inputs, bias, weightAt);
  return (x) => {
    const starts = new Int32Array(x.length / inputs);
    for (let row = 0; row < starts.length; row++) starts[row] = row * inputs;
    return multiply(layer, x, starts);
  };
}

/** torch's Linear. */
export function linear(tensors, name) {
  const { shape, data } = tensors[`${name}.weight`];
  return dense(shape[1], tensors[`${name}.bias`].data, (i, o) => data[o * shape[1] + i]);
}

function wrapped(x, side, channels) {
  const [line, padded] = [side * channels, (side + 2) * channels];
  const result = new Float32Array((side + 2) * padded);
  for (let y = 0; y < side + 2; y++) {
    const [from, to] = [((y + side - 1) % side) * line, y * padded];
    result.set(x.subarray(from, from + line), to + channels);
    result.copyWithin(to, to + line, to + line + channels);
    result.copyWithin(to + line + channels, to + channels, to + 2 * channels);
  }
  return result;
}

/** A 3×3 PeriodicConv, or a 2×2 Conv2d with no padding. `extra` is added to the bias. */
export function convolution(tensors, name, stride = 1, extra = null) {
  const { shape: [, channels, size], data } = tensors[`${name}.weight`];
  const [taps, bias] = [size * size, tensors[`${name}.bias`].data];
  const layer = pack(taps * channels, extra ? add(bias, extra) : bias, (input, output) => {
    return data[(output * channels + (input % channels)) * taps + Math.floor(input / channels)];
  });
  return (x) => {
    const side = Math.sqrt(x.length / channels);
    const [outSide, line] = [side / stride, (size === 3 ? side + 2 : side) * channels];
    const starts = new Int32Array(outSide * outSide);
    for (let y = 0, at = 0; y < outSide; y++) {
      for (let i = 0; i < outSide; i++) starts[at++] = stride * (y * line + i * channels);
    }
    const offsets = Array.from({ length: size }, (_, row) => row * line);
    return multiply(layer, size === 3 ? wrapped(x, side, channels) : x, starts, offsets);
  };
}

/** ConvTranspose2d with a 2×2 kernel and stride 2. */
export function upsampling(tensors, name) {
  const { shape: [inputs, outputs], data } = tensors[`${name}.weight`];
  const bias = tensors[`${name}.bias`].data;
  const biases = Float32Array.from({ length: 4 * outputs }, (_, o) => bias[o >> 2]);
  const layer = dense(inputs, biases, (i, o) => data[i * 4 * outputs + o]);
  return (x) => fromBlocks(layer(x), outputs, 2);
}

export function residual(tensors, name) {
  const [first, second] = ["first", "second"].map((part) => convolution(tensors, `${name}.${part}`));
  return (x) => add(x, second(silu(first(x))));
}

const blockOrders = new Map();

// For each entry of an image cut into blocks, its place in the whole image.
function blockOrder(length, channels, block) {
  const key = [length, channels, block].join();
  if (!blockOrders.has(key)) {
    const [side, area] = [Math.sqrt(length / channels), block * block];
    const order = Int32Array.from({ length }, (_, i) => {
      const [cell, channel] = [Math.floor(i / area / channels), Math.floor(i / area) % channels];
      const y = Math.floor((cell * block) / side) * block + Math.floor((i % area) / block);
      const x = ((cell * block) % side) + (i % block);
      return (y * side + x) * channels + channel;
    });
    blockOrders.set(key, order);
  }
  return blockOrders.get(key);
}

/** torch's pixel_unshuffle. */
export const toBlocks = (x, channels, block) => gather(x, blockOrder(x.length, channels, block));

/** torch's pixel_shuffle. */
export const fromBlocks = (x, channels, block) => scatter(x, blockOrder(x.length, channels, block));
