r"""Periodic 3×3 convolutions on the CPU with a quarter of the multiplications (Lavin & Gray, 2016).

Each 4×4 tile of the output depends on a 6×6 patch :math:`X` of the input, and for a kernel :math:`w`

.. math:: Y = A^\top \big[(G w G^\top) \odot (B^\top X B)\big] A

Summed over channels, the middle is 36 matrix products. In training torch does those, and keeps what
the gradient needs. Otherwise one compiled loop does everything, and its tiles never leave the cache.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import torch
from numba import njit
from torch import Tensor

from eqflow_companion.kernels.products import block_product
from eqflow_companion.kernels.vector_code import LANES, Matrix, patch_transform

TILE = 4
_ROWS = 6  # of a product at once: with AVX2 their sums fill twelve of the sixteen registers
# Both take the six pixels across a patch to six frequencies. The tile is the middle four.
B_T: Matrix = (
    (4, 0, -5, 0, 1, 0),
    (0, -4, -4, 1, 1, 0),
    (0, 4, -4, -1, 1, 0),
    (0, -2, -1, 2, 1, 0),
    (0, 2, -1, -2, 1, 0),
    (0, 4, 0, -5, 0, 1),
)
A: Matrix = (
    (0, 1, 0, 0, 0, 0),
    (0, 1, 1, 1, 1, 0),
    (0, 1, -1, 1, -1, 0),
    (0, 1, 2, 4, 8, 0),
    (0, 1, -2, 4, -8, 0),
    (0, 0, 0, 0, 1, 0),
)
G = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
_BOTH_WAYS = torch.from_numpy(np.kron(G, G)).float()
CONSTANT = 7  # the frequency that A spreads evenly over a tile


def suits(x: Tensor, weight: Tensor) -> bool:
    """Whether the shapes match, and divide into whole tiles and vectors. Nothing later checks."""
    (outputs, inputs), sides = weight.shape[:2], x.shape[2:]
    divides = not (outputs % LANES or inputs % LANES or any(side % TILE for side in sides))
    return divides and x.ndim == 4 and x.shape[1] == inputs


def spectrum(weight: Tensor) -> Tensor:
    """A kernel ``(outputs, inputs, 3, 3)`` as 36 matrices of shape ``(inputs, outputs)``."""
    outputs, inputs = weight.shape[:2]
    return (_BOTH_WAYS @ weight.permute(2, 3, 1, 0).reshape(9, -1)).view(36, inputs, outputs)


def convolve(x: Tensor, kernel: Tensor, bias: Tensor) -> Tensor:
    """Apply a :func:`spectrum` to float32 images, if it :func:`suits` them."""
    if x.requires_grad or kernel.requires_grad or bias.requires_grad:
        size = (len(x), *x.shape[2:])
        tiles = torch.bmm(_Transform.apply(x, B_T, size), kernel)
        return _Transform.apply(tiles, A, size, bias)
    return torch.from_numpy(in_cache(_pixels(x), kernel.numpy(), bias.numpy())).permute(0, 3, 1, 2)


def residual(x: Tensor, first: tuple[Tensor, Tensor], second: tuple[Tensor, Tensor]) -> Tensor:
    """``x + second(silu(first(x)))`` with no gradient. A layer is its spectrum and its bias."""
    pixels = _pixels(x)
    hidden = in_cache(pixels, *(part.numpy() for part in first))
    _silu(hidden.reshape(-1))
    y = in_cache(hidden, *(part.numpy() for part in second))
    y += pixels
    return torch.from_numpy(y).permute(0, 3, 1, 2)


def _pixels(x: Tensor) -> np.ndarray:
    return np.ascontiguousarray(x.numpy().transpose(0, 2, 3, 1))


class _Transform(torch.autograd.Function):
    """From images to tiles ``(36, tiles, c)``, or back by the transpose, which is its gradient."""

    @staticmethod
    def forward(
        ctx: Any, x: Tensor, matrix: Matrix, size: tuple[int, ...], bias: Tensor | None = None
    ) -> Tensor:
        ctx.matrix, ctx.size, ctx.biased = matrix, size, bias is not None
        if bias is not None:
            x[CONSTANT] += bias  # the product is ours alone, and no gradient needs it
        return _transform(x, matrix, size)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        grad = _transform(grad, ctx.matrix, ctx.size)
        return grad, None, None, *([grad[CONSTANT].sum(0)] if ctx.biased else [])


def _transform(x: Tensor, matrix: Matrix, size: tuple[int, ...]) -> Tensor:
    if to_tiles := x.ndim == 4:
        pixels = x.detach().permute(0, 2, 3, 1).contiguous()
        tiles = x.new_empty(36, pixels.shape[:3].numel() // TILE**2, x.shape[1])
    else:
        tiles = x.detach().contiguous()
        pixels = (x.new_zeros if matrix is B_T else x.new_empty)(*size, x.shape[2])
    _walk(matrix, to_tiles)(pixels.numpy(), tiles.numpy(), 0, tiles.shape[1])
    return tiles if to_tiles else pixels.permute(0, 3, 1, 2)


@njit
def across(first: int, side: int, stride: int) -> tuple[int, ...]:
    """The offsets of the six pixels round the tile that starts at ``first``."""
    before, after = first - 1 if first else side - 1, first + TILE if first + TILE < side else 0
    at = first * stride
    return before * stride, at, at + stride, at + 2 * stride, at + 3 * stride, after * stride


@cache
def _walk(matrix: Matrix, to_tiles: bool) -> Callable[..., None]:
    """Transform ``count`` tiles from ``first`` on, in reading order through all the images."""
    transform = patch_transform(matrix, to_tiles)

    @njit(nogil=True)
    def walk(pixels: np.ndarray, tiles: np.ndarray, first: int, count: int) -> None:
        _, height, width, channels = pixels.shape
        for tile in range(count):
            band, left = divmod((first + tile) * TILE, width)
            image, top = divmod(band * TILE, height)
            rows, columns = across(top, height, width * channels), across(left, width, channels)
            for lane in range(0, channels, LANES):
                start, place = image * height * width * channels + lane, tile * channels + lane
                transform(pixels, tiles, start, rows, columns, place, tiles.size // 36)

    return walk


_enter, _multiply, _leave = _walk(B_T, True), block_product(_ROWS, 1), _walk(A, False)


@njit(nogil=True)
def in_cache(x: np.ndarray, kernel: np.ndarray, bias: np.ndarray) -> np.ndarray:
    """All three stages for a few tiles at a time, by way of the small arrays ``a`` and ``b``."""
    _, inputs, outputs = kernel.shape
    a, b = np.zeros((36, _ROWS, inputs), x.dtype), np.empty((36, _ROWS, outputs), x.dtype)
    y, total = np.empty((*x.shape[:3], outputs), x.dtype), x.size // (inputs * TILE**2)
    for first in range(0, total, _ROWS):
        count = min(_ROWS, total - first)
        _enter(x, a, first, count)
        for f in range(36):
            for lane in range(0, outputs, LANES):
                at = f * _ROWS * inputs, f * inputs * outputs + lane, f * _ROWS * outputs + lane
                _multiply(a, kernel, b, (*at, inputs, 1, inputs, outputs), False)
        for row in range(count):
            for channel in range(outputs):
                b[CONSTANT, row, channel] += bias[channel]
        _leave(y, b, first, count)
    return y


@njit(nogil=True, fastmath={"contract"}, error_model="numpy")
def _silu(values: np.ndarray) -> None:
    r"""In place, with :math:`e^{-x} = (e^{-x/32})^{32}` from a series: a call of exp is not vectorised."""
    one, limit = np.float32(1), np.float32(20)
    for place in range(len(values)):
        small, power = min(max(-values[place], -limit), limit) / np.float32(32), one
        for order in range(7, 0, -1):
            power = one + power * (small * np.float32(1 / order))
        for _ in range(5):
            power *= power
        values[place] /= one + power
