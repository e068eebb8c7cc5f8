"""One layer of the U-Net on one image: a norm, a SiLU and a periodic convolution in a single loop.

The loop takes a band of rows through every stage, so only its input and its output leave the cache.
The gradient of the input is a convolution of the output's gradient. That of the kernel reuses its
tiles. A kernel is ``(3, 3, inputs, outputs)``. Nothing here checks shapes.
"""

from typing import Any

import numpy as np

from eqflow_companion.kernels.activation import Parts, activate, add_moments, through_silu
from eqflow_companion.kernels.lanes import LANES, compiled, load, store
from eqflow_companion.kernels.products import ROWS, multiply
from eqflow_companion.kernels.vector_code import patch_transform
from eqflow_companion.kernels.winograd import B_T, CONSTANT, TILE, A, G, across

_TILES = 32  # in a band, unless one row of tiles has more
_ALTERNATING = 2  # the frequency that vanishes where every pixel is doubled
_G = tuple((0, *row, 0, 0) for row in G.tolist())
_enter, _leave, _spread = (patch_transform(*how) for how in ((B_T, True), (A, False), (A, True)))
_to_spectrum, _from_spectrum = patch_transform(_G, True), patch_transform(_G, False)


def scratch_size(width: int, channels: int) -> int:
    """The floats that a layer needs to work in, if it has at most so many inputs and outputs."""
    tiles = max(_TILES, width // TILE) + ROWS
    return 72 * channels * (channels + tiles + 2) + 48 * channels * tiles + 2**13


@compiled
def _carve(scratch: np.ndarray, width: int, inputs: int, outputs: int) -> Any:
    """The rows in a band, and room for a spectrum, a ring of rows, and the tiles of both sides.

    Each is padded by a vector, since strides that are powers of two would share lines of the cache.
    """
    band = TILE * max(1, _TILES * TILE // width)
    tiles = -(-band * width // (TILE**2 * ROWS)) * ROWS
    a = 36 * (inputs * outputs + LANES)
    b = a + (band + 2) * (width * inputs + LANES)
    c = b + 36 * (tiles * inputs + LANES)
    d = c + 36 * (tiles * outputs + LANES)
    return band, scratch[:a], scratch[a:b], scratch[b:c], scratch[c:d], scratch[d:]


@compiled
def _spectrum(kernel: np.ndarray, spectrum: np.ndarray, inverse: bool) -> None:
    size, step = kernel.size // 9, len(spectrum) // 36
    rows, columns = across(0, 8, 3 * size), across(0, 8, size)
    for lane in range(0, size, LANES):
        if inverse:
            _from_spectrum(kernel, spectrum, lane, rows, columns, lane, step)
        else:
            _to_spectrum(kernel, spectrum, lane, rows, columns, lane, step)


@compiled
def _is_used(frequency: int, doubled: bool) -> bool:
    return not (doubled and (frequency // 6 == _ALTERNATING or frequency % 6 == _ALTERNATING))


@compiled
def _band(
    parts: Parts, affine: np.ndarray, top: int, room: Any, outputs: int, doubled: bool
) -> int:
    """Convolve the band from row ``top`` on, as far as the tiles of its output. Return its rows."""
    band, spectrum, ring, a, b, _ = room
    (height, width, _), inputs = parts[0].shape, parts[0].shape[2] + parts[1].shape[2]
    count, held, line = min(band, height - top), band + 2, width * inputs + LANES
    for y in range(top + 1 if top else -1, top + count + 1):
        activate(parts, affine, y % height, ring, y % held * line)
    tile, step = 0, len(a) // 36
    for y in range(top, top + count, TILE):
        upper = (y - 1) % held * line, y % held * line, (y + 1) % held * line
        rows = (*upper, (y + 2) % held * line, (y + 3) % held * line, (y + 4) % held * line)
        for left in range(0, width, TILE):
            columns = across(left, width, inputs)
            for lane in range(0, inputs, LANES):
                _enter(ring, a, lane, rows, columns, tile * inputs + lane, step)
            tile += 1
    shape = -(-tile // ROWS) * ROWS, inputs, outputs
    for f in range(36):
        starts = f * step, f * (len(spectrum) // 36), f * (len(b) // 36)
        if _is_used(f, doubled):
            multiply(a, spectrum, b, starts, shape, np.False_, np.False_)
        elif not top:
            b[starts[2] : starts[2] + len(b) // 36] = 0
    return count


@compiled
def _move(
    pixels: np.ndarray, tiles: np.ndarray, shape: tuple[int, int, int], to_tiles: bool
) -> None:
    """Between the output's tiles and its pixels, of which flat ``pixels`` begins with a band."""
    (height, width, channels), tile, step = shape, 0, len(tiles) // 36
    for y in range(0, height, TILE):
        rows = across(y, height, width * channels)
        for left in range(0, width, TILE):
            columns = across(left, width, channels)
            for lane in range(0, channels, LANES):
                if to_tiles:
                    _spread(pixels, tiles, lane, rows, columns, tile * channels + lane, step)
                else:
                    _leave(pixels, tiles, lane, rows, columns, tile * channels + lane, step)
            tile += 1


@compiled
def forward(
    parts: Parts,
    affine: np.ndarray,
    kernel: np.ndarray,
    bias: np.ndarray,
    base: np.ndarray,
    doubled: bool,
    scratch: np.ndarray,
    out: np.ndarray,
) -> np.ndarray:
    """Write the layer's output, plus ``base`` if that is not empty, and return its moments."""
    (height, width, outputs), flat = out.shape, out.reshape(-1)
    room = _carve(scratch, width, kernel.shape[2], outputs)
    sums = np.zeros((2, outputs), np.float32)
    band, spectrum, _, _, b, _ = room
    _spectrum(kernel, spectrum, np.False_)
    for top in range(0, height, band):
        count, first = _band(parts, affine, top, room, outputs, doubled), top * width * outputs
        for tile in range(count * width // TILE**2):
            for lane in range(0, outputs, LANES):
                place = CONSTANT * (len(b) // 36) + tile * outputs + lane
                store(b, place, load(b, place) + load(bias, lane))
        _move(flat[first:], b, (count, width, outputs), np.False_)
        if base.size:
            for place in range(first, first + count * width * outputs, LANES):
                store(out, place, load(out, place) + load(base, place))
        for y in range(top, top + count):
            add_moments(out, y, sums)
    for lane in range(0, sums.size, LANES):
        store(sums, lane, load(sums, lane) / (height * width))
    return sums


@compiled
def backward(
    parts: Parts,
    affine: np.ndarray,
    kernel: np.ndarray,
    grad: Parts,
    doubled: bool,
    scratch: np.ndarray,
    slopes: np.ndarray,
    of_kernel: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """``kernel`` is turned by half a turn, and has its inputs and outputs swapped.

    It writes the gradients before the SiLU and of that kernel, and returns the sums of
    ``through_silu`` and the gradient of the bias. With ``doubled``, the ``slopes`` are right only in
    their sums over each doubled pixel.
    """
    (height, width, inputs), outputs = slopes.shape, kernel.shape[2]
    sums, moments = np.zeros((2, inputs), np.float32), np.zeros((2, outputs), np.float32)
    room = _carve(scratch, width, outputs, inputs)
    band, spectrum, _, a, b, rest = room
    of_spectrum, rows, line = rest[: len(spectrum)], rest[len(spectrum) :], width * inputs
    _spectrum(kernel, spectrum, np.False_)
    for top in range(0, height, band):
        count = _band(grad, affine[:0], top, room, inputs, doubled)
        target = rows if affine.size else slopes.reshape(-1)[top * line :]
        _move(target, b, (count, width, inputs), np.False_)
        for y in range(top, top + count):
            add_moments(grad[0], y, moments)
            if affine.size:
                through_silu(parts, affine, y, rows[(y - top) * line :], slopes, sums)
            else:
                activate(parts, affine, y, rows, (y - top) * line)
        _move(rows, b, (count, width, inputs), np.True_)
        shape, step = (outputs, count * width // TILE**2, inputs), len(spectrum) // 36
        for f in range(36):
            starts = f * (len(a) // 36), f * (len(b) // 36), f * step
            if _is_used(f, doubled):
                multiply(a, b, of_spectrum, starts, shape, np.True_, top > 0)
            elif not top:
                of_spectrum[f * step : (f + 1) * step] = 0
    _spectrum(of_kernel, of_spectrum, np.True_)
    return sums, moments[0]


@compiled
def arrange(weight: np.ndarray, turned: bool) -> np.ndarray:
    """torch's kernel as :func:`forward` takes it or, ``turned``, as :func:`backward` does.

    The few colours of the first and last layers are filled up with zeros to a whole vector.
    """
    outputs, inputs = weight.shape[:2]
    rows, columns = (outputs, inputs) if turned else (inputs, outputs)
    kernel = np.zeros((3, 3, rows + -rows % LANES, columns + -columns % LANES), np.float32)
    for row in range(rows):
        for column in range(columns):
            for y in range(3):
                for x in range(3):
                    kernel[y, x, row, column] = (
                        weight[row, column, 2 - y, 2 - x] if turned else weight[column, row, y, x]
                    )
    return kernel


@compiled
def add_unturned(turned: np.ndarray, out: np.ndarray) -> None:
    """Add the gradient from :func:`backward` to one that is laid out as torch's kernel is."""
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            for y in range(3):
                for x in range(3):
                    out[row, column, 2 - y, 2 - x] += turned[y, x, row, column]
