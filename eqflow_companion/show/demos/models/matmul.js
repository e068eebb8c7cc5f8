// Matrix products in WebAssembly SIMD, where the networks spend nearly all of their time.
// The inner loop is assembled here from named instructions, so that nothing needs compiling.

const ROWS = 4;
const COLUMNS = 8; // two vectors of four floats
const FLOAT = 4; // bytes
const PAGE = 65536;

const [I32, V128, SIMD] = [0x7f, 0x7b, 0xfd];
const [LOOP, END, REPEAT_IF] = [[0x03, 0x40], 0x0b, [0x0d, 0]];
const [ADD, LESS] = [0x6a, 0x49];
const [VECTOR_ADD, VECTOR_MULTIPLY] = [[SIMD, 0xe4, 1], [SIMD, 0xe6, 1]];
const get = (local) => [0x20, local];
const set = (local) => [0x21, local];
const constant = (belowSixtyFour) => [0x41, belowSixtyFour];
const load = (offset) => [SIMD, 0x00, 2, offset];
const loadToAllLanes = [SIMD, 0x09, 2, 0];
const store = (offset) => [SIMD, 0x0b, 2, offset];

const leb128 = (n) => (n < 128 ? [n] : [(n & 127) | 128, ...leb128(n >> 7)]);
const sized = (...parts) => [leb128(parts.flat(Infinity).length), parts];
const named = (name) => sized([...new TextEncoder().encode(name)]);

// tile(row0, row1, row2, row3, weights, out, outStride, length) adds a 4×8 block to `out`.
// All arguments count bytes.
function assemble() {
  const [rows, halves] = [[0, 1, 2, 3], [0, 1]];
  const [weights, out, outStride, length, done, place, input] = [4, 5, 6, 7, 8, 9, 10];
  const weight = (half) => 11 + half;
  const sum = (row, half) => 13 + 2 * row + half;
  const increase = (local, amount) => [get(local), amount, ADD, set(local)];
  const overOutput = (act) => [
    [get(out), set(place)],
    rows.map((row) => [halves.map((half) => act(row, half)), increase(place, get(outStride))]),
  ];
  const body = [
    [2, [2, I32], [11, V128]], // the locals
    overOutput((row, half) => [get(place), load(16 * half), set(sum(row, half))]),
    LOOP,
    halves.map((half) => [get(weights), load(16 * half), set(weight(half))]),
    rows.map((row) => [
      [get(row), get(done), ADD, loadToAllLanes, set(input)],
      halves.map((half) => [
        [get(sum(row, half)), get(input), get(weight(half)), VECTOR_MULTIPLY, VECTOR_ADD],
        set(sum(row, half)),
      ]),
    ]),
    increase(weights, constant(COLUMNS * FLOAT)),
    increase(done, constant(FLOAT)),
    [get(done), get(length), LESS, REPEAT_IF, END],
    overOutput((row, half) => [get(place), get(sum(row, half)), store(16 * half)]),
    END,
  ];
  const sections = {
    header: [0, 0x61, 0x73, 0x6d, 1, 0, 0, 0],
    types: [1, sized(1, 0x60, 8, Array(8).fill(I32), 0)],
    functions: [3, sized(1, 0)],
    memories: [5, sized(1, 0, 1)],
    exports: [7, sized(2, named("tile"), 0, 0, named("memory"), 2, 0)],
    code: [10, sized(1, sized(body))],
  };
  return new Uint8Array(Object.values(sections).flat(Infinity));
}

const binary = assemble();
if (!globalThis.WebAssembly?.validate(binary)) throw new Error("it needs WebAssembly SIMD");
// Compiled at once, since it is tiny and some Safari versions mishandle a top-level await.
const { tile, memory } = new WebAssembly.Instance(new WebAssembly.Module(binary)).exports;

const roundUp = (n, multiple) => Math.ceil(n / multiple) * multiple;

/** Lay out the weights `weightAt(input, output)` in the order that the inner loop reads them. */
export function pack(inputs, bias, weightAt) {
  const [outputs, width] = [bias.length, roundUp(bias.length, COLUMNS)];
  const weights = new Float32Array(inputs * width);
  for (let output = 0; output < outputs; output++) {
    const lane = output % COLUMNS;
    for (let input = 0; input < inputs; input++) {
      weights[(output - lane) * inputs + input * COLUMNS + lane] = weightAt(input, output);
    }
  }
  return { inputs, outputs, width, weights, bias };
}

/**
 * Apply a packed layer to many rows. Row r is read from `data` in equal pieces, which begin at
 * `starts[r] + offset` for each of the `offsets`. So a convolution need not copy its patches.
 */
export function multiply({ inputs, outputs, width, weights, bias }, data, starts, offsets = [0]) {
  const [count, piece] = [starts.length, inputs / offsets.length];
  const weightsAt = roundUp(data.length, COLUMNS);
  const outAt = weightsAt + weights.length;
  const missing = FLOAT * (outAt + roundUp(count, ROWS) * width) - memory.buffer.byteLength;
  if (missing > 0) memory.grow(Math.ceil(missing / PAGE));
  const heap = new Float32Array(memory.buffer);
  heap.set(data);
  heap.set(weights, weightsAt);
  for (let row = 0; row < count; row++) heap.set(bias, outAt + row * width);

  const start = (row) => FLOAT * starts[Math.min(row, count - 1)];
  for (let row = 0; row < count; row += ROWS) {
    const [a, b, c, d] = [start(row), start(row + 1), start(row + 2), start(row + 3)];
    for (let column = 0; column < width; column += COLUMNS) {
      const out = FLOAT * (outAt + row * width + column);
      for (let part = 0; part < offsets.length; part++) {
        const shift = FLOAT * offsets[part];
        const panel = FLOAT * (weightsAt + column * inputs + part * piece * COLUMNS);
        tile(a + shift, b + shift, c + shift, d + shift, panel, out, FLOAT * width, FLOAT * piece);
      }
    }
  }
  if (width === outputs) return heap.slice(outAt, outAt + count * width);
  const result = new Float32Array(count * outputs);
  for (let row = 0; row < count; row++) {
    for (let i = 0; i < outputs; i++) result[row * outputs + i] = heap[outAt + row * width + i];
  }
  return result;
}
