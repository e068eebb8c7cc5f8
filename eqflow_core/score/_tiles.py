"""Periodic convolutions on Intel's matrix unit (AMX), a row of the image at a time.

A row is normalised and activated on its way into a small buffer, multiplied from there, and summed
for the next normalisation on its way out. So each image passes through memory once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import torch
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic
from torch import Tensor
from torch.nn.functional import pad

from eqflow_core.score._fused import activate_row, add_sums, as_array
from eqflow_core.score._lanes import LANES, compiled, load, store, zeros

_SIDE, _DEPTH = 16, 32  # a tile multiplies 16 pixels by 16 outputs, over 32 numbers
_MOST_TERMS = 3
_LAYOUT = np.array([1] + [0] * 15 + [64, 0] * 8 + [0] * 16 + [16] * 8 + [0] * 8, np.uint8)


@cache
def available() -> bool:
    """Whether the processor has the unit, and the system lets us use it."""
    return getattr(torch.cpu, "_is_amx_tile_supported", bool)() and torch.cpu._init_amx()


def _assembly(text: str) -> Any:
    """A function that runs some instructions on four integers, ``$0`` to ``$3``."""
    binding.initialize_native_asmparser()

    @intrinsic
    def run(context: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
        def write(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
            kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 4)
            code.asm(kind, text, "r,r,r,r,~{memory}", arguments, side_effect=True)
            return context.get_dummy_value()

        return types.none(*[types.int64] * 4), write

    return run


_configure, _release = _assembly("ldtilecfg ($0)"), _assembly("tilerelease")
_clear = _assembly("; ".join(f"tilezero %tmm{tile}" for tile in range(4)))
# Tiles 4 and 5 hold 32 pixels, 6 and 7 the weights of 32 outputs, and 0 to 3 their products.
_pixels = _assembly("tileloadd ($0,$2), %tmm4; tileloadd ($1,$2), %tmm5")
_first_half = _assembly(
    "tileloadd ($0,$1), %tmm6; tdpbf16ps %tmm6, %tmm4, %tmm0; tdpbf16ps %tmm6, %tmm5, %tmm1"
)
_second_half = _assembly(
    "tileloadd ($0,$1), %tmm7; tdpbf16ps %tmm7, %tmm4, %tmm2; tdpbf16ps %tmm7, %tmm5, %tmm3"
)
_keep_first = _assembly("tilestored %tmm0, ($0,$2); tilestored %tmm1, ($1,$2)")
_keep_second = _assembly("tilestored %tmm2, ($0,$2); tilestored %tmm3, ($1,$2)")


@compiled
def _multiply(
    places: np.ndarray, strides: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """One row: sum over steps of the numbers at ``places[step] + pixel strides[step]`` times weights."""
    blocks, line = len(weights), out.strides[0]
    for block in range(0, blocks, 2):
        first, both = np.int64(weights[block].ctypes.data), block + 1 < blocks
        for pixel in range(0, len(out), 2 * _SIDE):
            _clear(0, 0, 0, 0)
            for step in range(len(places)):
                stride, tile = strides[step], first + step * weights.strides[1]
                start = places[step] + pixel * stride
                _pixels(start, start + _SIDE * stride, stride, 0)
                _first_half(tile, 64, 0, 0)
                if both:
                    _second_half(tile + weights.strides[0], 64, 0, 0)
            start = np.int64(out.ctypes.data) + pixel * line + 64 * block
            _keep_first(start, start + _SIDE * line, line, 0)
            if both:
                _keep_second(start + 64, start + 64 + _SIDE * line, line, 0)


@compiled
def _aligned(rows: int, length: int, kind: Any) -> np.ndarray:
    """Zeros that start on a line of the cache."""
    spare = np.zeros(rows * length + _DEPTH, kind)
    first = -np.int64(spare.ctypes.data) % 64 // spare.itemsize
    return spare[first : first + rows * length].reshape(rows, length)


@compiled
def _stage(row: np.ndarray, affine: np.ndarray, zoom: int, line: np.ndarray) -> None:
    """Put a row in ``line``, wrapped round by one pixel: activated, or enlarged, or as it is."""
    width, channels = row.shape
    if affine.size:
        activate_row(row, affine, line)
    elif channels % LANES:
        line[channels : channels + row.size] = row.ravel()
    else:
        for copy in range(zoom):
            for lane in range(0, channels, LANES):
                for pixel in range(width):
                    place = (1 + zoom * pixel + copy) * channels + lane
                    store(line, place, load(row, pixel * channels + lane))
    last = zoom * row.size
    for c in range(channels):
        line[c], line[last + channels + c] = line[last + c], line[channels + c]


@compiled
def _layer(
    images: Any, affines: Any, sizes: Any, weights: Any, bias: Any, zoom: int, stride: int, out: Any
) -> np.ndarray:
    """Write the sum of some convolutions to ``out``, and return its mean and mean square."""
    height, width, outputs = out.shape
    padded = -(-width // _DEPTH) * _DEPTH
    lines = [_aligned(3, (stride * padded + _DEPTH) * x.shape[2], np.uint16) for x in images]
    places, strides = np.empty(weights.shape[1], np.int64), np.empty(weights.shape[1], np.int64)
    products, sums = _aligned(padded, outputs, np.float32), np.zeros((2, outputs), np.float32)
    _configure(np.int64(_LAYOUT.ctypes.data), 0, 0, 0)
    for y in range(height):
        step = 0
        for term in range(len(sizes)):
            image, reach, channels = images[term], sizes[term] // 2, images[term].shape[2]
            for row in range(stride * y - reach, stride * y + reach + 1):
                line = lines[term][row % sizes[term]]
                if y == 0 or row > stride * (y - 1) + reach:
                    _stage(image[row // zoom % len(image)], affines[term], zoom, line)
                for first in range((1 - reach) * channels, (2 + reach) * channels, _DEPTH):
                    places[step] = np.int64(line.ctypes.data) + 2 * first
                    strides[step] = 2 * stride * channels
                    step += 1
        _multiply(places, strides, weights, products)
        for lane in range(0, outputs, LANES):
            offset, total, squares = load(bias, lane), zeros(), zeros()
            for place in range(lane, width * outputs, outputs):
                value = load(products, place) + offset
                total, squares = total + value, squares + value * value
                store(out, y * width * outputs + place, value)
            add_sums(sums, lane, total, squares)
    _release(0, 0, 0, 0)
    return sums / np.float32(height * width)


@dataclass(frozen=True)
class Image:
    """``pixels`` of shape ``(h, w, c)`` in bfloat16, and each channel's mean and mean square."""

    pixels: np.ndarray
    moments: np.ndarray

    @classmethod
    def of(cls, pixels: Tensor) -> "Image":
        """From a float32 tensor."""
        moments = torch.stack([pixels.mean((0, 1)), pixels.square().mean((0, 1))])
        return cls(as_array(pixels.bfloat16()), moments.numpy())

    def tensor(self) -> Tensor:
        """The pixels, in bfloat16."""
        return torch.from_numpy(self.pixels).view(torch.bfloat16)


AS_IT_IS = np.empty((2, 0), np.float32)


class Layer:
    """A sum of convolutions, each with a kernel of shape ``(outputs, inputs, 1 or 3, 1 or 3)``."""

    def __init__(
        self, kernels: Sequence[Tensor], bias: Tensor, stride: int = 1, zoom: int = 1
    ) -> None:
        rows = [kernel.permute(0, 2, 3, 1).flatten(2) for kernel in kernels]
        steps = torch.cat([pad(row, (0, -row.shape[2] % _DEPTH)).flatten(1) for row in rows], 1)
        spare = -len(bias) % _SIDE
        tiles = pad(steps, (0, 0, 0, spare)).view(-1, _SIDE, steps.shape[1] // _DEPTH, _SIDE, 2)
        self._weights = as_array(tiles.permute(0, 2, 3, 1, 4).bfloat16())
        self._sizes = np.array([kernel.shape[2] for kernel in kernels])
        self._bias, self._stride, self._zoom = pad(bias, (0, spare)).numpy(), stride, zoom

    def __call__(self, images: Sequence[Image], affines: Sequence[np.ndarray] = ()) -> Image:
        """An image for each kernel. Those with a scale and shift in ``affines`` pass a SiLU too."""
        zoom, stride, spare = self._zoom, self._stride, _MOST_TERMS - len(images)
        height, width = (side * zoom // stride for side in images[0].pixels.shape[:2])
        out = np.empty((height, width, len(self._bias)), np.uint16)
        # Tuples of one length, so that the loop is compiled once.
        pixels = (*(image.pixels for image in images), *[images[0].pixels] * spare)
        affines = (*affines, *[AS_IT_IS] * (_MOST_TERMS - len(affines)))
        moments = _layer(pixels, affines, self._sizes, self._weights, self._bias, zoom, stride, out)
        return Image(out, moments)
