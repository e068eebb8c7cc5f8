// Edits to square periodic images. Places are in pixels, from the centre of the first.

/** Call `visit(index, dx, dy)` for each pixel within `radius` of a place. */
function overDisc(side, x, y, radius, visit) {
  for (let row = Math.ceil(y - radius); row <= y + radius; row++) {
    for (let column = Math.ceil(x - radius); column <= x + radius; column++) {
      if (Math.hypot(column - x, row - y) > radius) continue;
      const wrap = (n) => ((n % side) + side) % side;
      visit(wrap(row) * side + wrap(column), column - x, row - y);
    }
  }
}

/** Fill a disc with `colour(dx, dy)`, which has a value for each of the image's channels. */
export function paintDisc(image, channels, [x, y], radius, colour) {
  const side = Math.sqrt(image.length / channels);
  overDisc(side, x, y, radius, (at, dx, dy) => image.set(colour(dx, dy), at * channels));
}

/** The colours in [-1, 1] around a creature, from its sprite of ink, `patch` pixels wide. */
export function creatureColours({ shape: [, cells], data }, patch, heading) {
  const [cos, sin] = [Math.cos(heading), Math.sin(heading)];
  const cell = (offset) => Math.floor((offset / patch + 0.5) * cells);
  return (dx, dy) => {
    const [column, row] = [cell(dy * cos - dx * sin), cell(-dx * cos - dy * sin)];
    if (Math.min(row, column) < 0 || Math.max(row, column) >= cells) return [1, 1, 1];
    return [0, 1, 2].map((c) => 1 - 2 * data[(c * cells + row) * cells + column]);
  };
}
