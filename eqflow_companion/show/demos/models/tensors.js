// Read the safetensors files that the build exports.

function fromHalf(bits) {
  const [exponent, fraction] = [(bits >> 10) & 31, (bits & 1023) / 1024];
  const size = exponent ? 2 ** (exponent - 15) * (1 + fraction) : 2 ** -14 * fraction;
  return bits >> 15 ? -size : size;
}

/** The tensors in an ArrayBuffer by name, each as `{ shape, data }` with data in float32. */
export function readTensors(buffer) {
  const bodyAt = 8 + new DataView(buffer).getUint32(0, true);
  const header = JSON.parse(new TextDecoder().decode(buffer.slice(8, bodyAt)));
  const tensors = {};
  for (const [name, { dtype, shape, data_offsets: [from, to] }] of Object.entries(header)) {
    const bytes = buffer.slice(bodyAt + from, bodyAt + to);
    if (bytes.byteLength !== to - from) throw new Error("a model file is cut short");
    const data =
      dtype === "F16" ? Float32Array.from(new Uint16Array(bytes), fromHalf) : new Float32Array(bytes);
    tensors[name] = { shape, data };
  }
  return tensors;
}
