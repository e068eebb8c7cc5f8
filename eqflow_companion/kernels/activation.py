"""Group normalisation, SiLU and circular padding as one compiled step, with its gradient.

Images are channels-last, in float32 or bfloat16, and their channels are a multiple of 16.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eqflow_companion.kernels.lanes import LANES, compiled, load, sigmoid, store, zeros


@compiled
def _group_mean(per_channel: np.ndarray, groups: int) -> np.ndarray:
    """Each channel's value replaced by the mean of its group."""
    size, means = len(per_channel) // groups, np.empty_like(per_channel)
    for first in range(0, len(per_channel), size):
        means[first : first + size] = per_channel[first : first + size].mean()
    return means


@compiled
def _affine(moments: np.ndarray, learned: np.ndarray, groups: int, eps: float) -> np.ndarray:
    """A group norm's scale and shift, from each channel's two moments and its weight and bias."""
    mean, found = _group_mean(moments[0], groups), np.empty_like(moments)
    for c, square in enumerate(_group_mean(moments[1], groups)):
        found[0, c] = learned[0, c] / np.sqrt(max(square - mean[c] ** 2, 0) + eps)
        found[1, c] = learned[1, c] - mean[c] * found[0, c]
    return found


@compiled
def _moments(x: np.ndarray) -> np.ndarray:
    channels = x.shape[2]
    found = np.zeros((2, channels), np.float32)
    for row in x:
        for lane in range(0, channels, LANES):
            total, squares = zeros(), zeros()
            for place in range(lane, row.size, channels):
                value = load(row, place)
                total, squares = total + value, squares + value * value
            _add_sums(found, lane, total, squares)
    return found / np.float32(x.size // channels)


@compiled
def _add_sums(sums: np.ndarray, lane: int, first: Any, second: Any) -> None:
    """Add to both rows of ``sums``, at some channels."""
    store(sums, lane, load(sums, lane) + first)
    store(sums, sums.shape[1] + lane, load(sums, sums.shape[1] + lane) + second)


@compiled
def _forward(x: np.ndarray, affine: np.ndarray, out: np.ndarray) -> None:
    """``silu(scale x + shift)``, written within the margin of ``out`` if it has one."""
    channels, margin = x.shape[2], (len(out) - len(x)) // 2
    for y in range(len(x)):
        row, line = x[y], out[y + margin]
        for lane in range(0, channels, LANES):
            scale, shift = load(affine, lane), load(affine, channels + lane)
            for place in range(lane, row.size, channels):
                value = load(row, place) * scale + shift
                store(line, margin * channels + place, value * sigmoid(value))


@compiled
def _through_silu(
    x: np.ndarray, affine: np.ndarray, grad: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """Write the gradient before the SiLU, and sum it and its product with ``x`` by channel."""
    channels, sums = x.shape[2], np.zeros_like(affine)
    margin = (len(grad) - len(x)) // 2
    for y in range(len(x)):
        row, padded, result = x[y], grad[y + margin], out[y]
        for lane in range(0, channels, LANES):
            scale, shift = load(affine, lane), load(affine, channels + lane)
            total, products = zeros(), zeros()
            for place in range(lane, row.size, channels):
                raw = load(row, place)
                value = raw * scale + shift
                gate = sigmoid(value)
                slope = load(padded, margin * channels + place) * gate * (1 + value * (1 - gate))
                total, products = total + slope, products + slope * raw
                store(result, place, slope)
            _add_sums(sums, lane, total, products)
    return sums


@compiled
def _mix(grad: np.ndarray, a: np.ndarray, x: np.ndarray, b: np.ndarray, c: np.ndarray) -> None:
    """``grad = a grad + b x + c``, with coefficients for each channel."""
    for pixel in range(0, x.size, len(a)):
        for lane in range(0, len(a), LANES):
            mixed = load(a, lane) * load(grad, pixel + lane) + load(b, lane) * load(x, pixel + lane)
            store(grad, pixel + lane, mixed + load(c, lane))


@compiled
def _wrap(padded: np.ndarray) -> None:
    """Fill the margin from the opposite edges."""
    height, width, channels = padded.shape
    for y in range(height):
        source = (y - 1) % (height - 2) + 1
        for x in range(0, width, width - 1 if y == source else 1):
            for lane in range(0, channels, LANES):
                place = (source * width + (x - 1) % (width - 2) + 1) * channels + lane
                store(padded, (y * width + x) * channels + lane, load(padded, place))


@compiled
def _fold(padded: np.ndarray) -> None:
    """The transpose of :func:`_wrap`: add the margin to the opposite edges."""
    height, width, channels = padded.shape
    for y in range(height):
        source = (y - 1) % (height - 2) + 1
        for x in range(0, width, width - 1 if y == source else 1):
            for lane in range(0, channels, LANES):
                place = (source * width + (x - 1) % (width - 2) + 1) * channels + lane
                store(
                    padded,
                    place,
                    load(padded, place) + load(padded, (y * width + x) * channels + lane),
                )


@compiled
def activate_image(
    x: np.ndarray, offset: np.ndarray, learned: np.ndarray, groups: int, eps: float, out: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Write ``silu(norm(x + offset))``, and return the moments and factors that its gradient needs."""
    moments = _moments(x)
    for c, own in enumerate(offset):
        moments[1, c] += own * (2 * moments[0, c] + own)
        moments[0, c] += own
    factors = _affine(moments, learned, groups, eps)
    for c, own in enumerate(offset):
        factors[1, c] += own * factors[0, c]
    _forward(x, factors, out)
    return moments, factors


def _as_array(pixels: Tensor) -> np.ndarray:
    """A tensor as the loops take it, sharing its memory if it is contiguous."""
    pixels = pixels.detach().contiguous()
    return (pixels.view(torch.uint16) if pixels.dtype == torch.bfloat16 else pixels).numpy()


class _Activate(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        x: Tensor,
        offset: Tensor,
        weight: Tensor,
        bias: Tensor,
        norm: nn.GroupNorm,
        margin: int,
    ) -> Tensor:
        (n, c, h, w), learned = x.shape, torch.stack([weight, bias]).numpy()
        out = x.new_empty(n, h + 2 * margin, w + 2 * margin, c)
        ctx.norm, ctx.margin, ctx.shape, ctx.kept = norm, margin, x.shape, []
        images = _as_array(x.permute(0, 2, 3, 1))
        for image, own, result in zip(images, offset.numpy(), _as_array(out), strict=True):
            moments, factors = activate_image(
                image, own, learned, norm.num_groups, norm.eps, result
            )
            if margin:
                _wrap(result)
            ctx.kept.append((image, own, moments, factors))
        return out.permute(0, 3, 1, 2)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        (n, c, h, w), groups = ctx.shape, ctx.norm.num_groups
        out, count, small = grad.new_empty(n, h, w, c), h * w, []
        padded = _as_array(grad.permute(0, 2, 3, 1))  # a convolution's, and ours to overwrite
        for own, result, kept in zip(padded, _as_array(out), ctx.kept, strict=True):
            image, offset, moments, factors = kept
            if ctx.margin:
                _fold(own)
            of_bias, products = _through_silu(image, factors, own, result)
            mean, square = (_group_mean(moment, groups) for moment in moments)
            factor = 1 / np.sqrt(np.maximum(square - mean**2, 0) + ctx.norm.eps)
            scale, of_weight = factors[0], (products + (offset - mean) * of_bias) * factor
            slope = -factor * _group_mean(scale * of_weight, groups) / count
            constant = slope * (offset - mean) - _group_mean(scale * of_bias, groups) / count
            _mix(result, scale, image, slope, constant)
            of_offset = scale * of_bias + count * (slope * (moments[0] - offset) + constant)
            small.append([of_offset, of_weight, of_bias])
        offset, weight, bias = torch.from_numpy(np.array(small)).unbind(1)
        return out.permute(0, 3, 1, 2), offset, weight.sum(0), bias.sum(0), None, None


def activate(x: Tensor, norm: nn.GroupNorm, offset: Tensor | None, wrap: bool) -> Tensor:
    """``silu(norm(x + offset))``, with a margin of one cell if ``wrap``. ``offset`` is ``(n, c)``."""
    offset = torch.zeros(x.shape[:2]) if offset is None else offset
    return _Activate.apply(x, offset, norm.weight, norm.bias, norm, int(wrap))
