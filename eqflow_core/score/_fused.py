"""The U-Net's costliest steps besides its convolutions, each as one compiled pass over memory.

Images are channels-last, in float32 or bfloat16. NumPy has no bfloat16, so those cross over as
16-bit integers.
"""

import math
from typing import Any

import numpy as np
import torch
from numba import njit, types
from numba.extending import intrinsic, overload
from torch import Tensor, nn

_loop = njit(nogil=True, fastmath=True, error_model="numpy")
_F = np.float32
_LARGEST_LOGIT = 70.0  # sums of exponentials below this fit in float32
_KEYS_AT_ONCE = 512  # so that they stay in the first cache


def _read(row: np.ndarray, place: int) -> Any:
    """An entry as float32."""


def _write(row: np.ndarray, place: int, value: Any) -> None:
    """Store a float32, rounding to the nearest."""


@overload(_read, strict=False)
def _read_as(row: Any, place: Any) -> Any:
    if row.dtype == types.float32:
        return lambda row, place: row[place]
    return lambda row, place: np.uint32(np.uint32(row[place]) << 16).view(_F)


@overload(_write, strict=False)
def _write_as(row: Any, place: Any, value: Any) -> Any:
    def plain(row: Any, place: Any, value: Any) -> None:
        row[place] = value

    def rounded(row: Any, place: Any, value: Any) -> None:
        row[place] = np.uint32(_F(value).view(np.uint32) + 0x8000) >> 16

    return plain if row.dtype == types.float32 else rounded


@intrinsic
def _use_widest_vectors(context: Any) -> Any:
    """LLVM otherwise fills only half of each AVX-512 register."""

    def mark(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), mark


@_loop
def _power_of_two(x: Any) -> Any:
    """To five digits, for ``|x| < 126``. A call of exp would stop the vectoriser."""
    whole = np.rint(x)
    part = x - whole
    series = _F(0.24022) + part * (_F(0.0559170) + part * _F(0.00967603))
    series = _F(1) + part * (_F(0.69312104) + part * series)
    return np.int32(_F(series).view(np.int32) + np.int32(np.int32(whole) << 23)).view(_F)


@_loop
def _sigmoid(x: Any) -> Any:
    return _F(1) / (_F(1) + _power_of_two(min(max(x * _F(-1.442695), _F(-60)), _F(60))))


@_loop
def _along_row(per_channel: np.ndarray, length: int) -> np.ndarray:
    row = np.empty((length // len(per_channel), len(per_channel)), _F)
    for pixel in range(len(row)):
        for channel in range(len(per_channel)):
            row[pixel, channel] = per_channel[channel]
    return row.ravel()


@_loop
def _per_channel(row: np.ndarray, channels: int) -> np.ndarray:
    total, pixels = np.zeros(channels, _F), row.reshape(-1, channels)
    for pixel in range(len(pixels)):
        for channel in range(channels):
            total[channel] += pixels[pixel, channel]
    return total


@_loop
def _group_mean(per_channel: np.ndarray, groups: int) -> np.ndarray:
    size = len(per_channel) // groups
    return np.repeat(per_channel.reshape(groups, size).sum(1) / _F(size), size)


@_loop
def _statistics(x: np.ndarray, offset: np.ndarray, groups: int, eps: float) -> np.ndarray:
    """For each channel: its mean, and the centre and factor that normalise its group."""
    _use_widest_vectors()
    (height, length), channels = x.shape, len(offset)
    sums, squares = np.zeros(length, _F), np.zeros(length, _F)
    for y in range(height):
        row = x[y]
        for i in range(length):
            value = _read(row, i)
            sums[i] += value
            squares[i] += value * value
    count, found = _F(x.size // channels), np.empty((3, channels), _F)
    mean = _per_channel(sums, channels) / count
    centre = _group_mean(mean + offset, groups) - offset
    spread = _per_channel(squares, channels) / count - mean * mean + (mean - centre) ** 2
    factor = _F(1) / np.sqrt(_group_mean(np.maximum(spread, _F(0)), groups) + _F(eps))
    for channel in range(channels):
        found[0, channel], found[1, channel] = mean[channel], centre[channel]
        found[2, channel] = factor[channel]
    return found


@_loop
def _forward(x: np.ndarray, scale: np.ndarray, shift: np.ndarray, out: np.ndarray) -> None:
    _use_widest_vectors()
    (height, length), channels = x.shape, len(scale)
    scale, shift = _along_row(scale, length), _along_row(shift, length)
    for y in range(height):
        row, whole, inner = x[y], out[y + 1], out[y + 1, channels:]
        for i in range(length):
            value = _read(row, i) * scale[i] + shift[i]
            _write(inner, i, value * _sigmoid(value))
        for i in range(channels):
            whole[i], inner[length + i] = whole[length + i], inner[i]
    for i in range(out.shape[1]):
        out[0, i], out[height + 1, i] = out[height, i], out[1, i]


@_loop
def _through_silu(
    x: np.ndarray, scale: np.ndarray, shift: np.ndarray, grad: np.ndarray, out: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Write the gradient before the SiLU, and sum it and its product with ``x`` by channel."""
    _use_widest_vectors()
    (height, length), channels = x.shape, len(scale)
    scale, shift = _along_row(scale, length), _along_row(shift, length)
    sums, products = np.zeros(length, _F), np.zeros(length, _F)
    folded = np.empty(grad.shape[1], _F)
    inner = folded[channels:]
    for y in range(height):
        own, row, result = grad[y + 1], x[y], out[y]
        for i in range(len(folded)):
            folded[i] = _read(own, i)
        for edge, halo in ((0, height + 1), (height - 1, 0)):
            for i in range(len(folded) if y == edge else 0):
                folded[i] += _read(grad[halo], i)
        for i in range(channels):
            inner[i] += inner[length + i]
            folded[length + i] += folded[i]
        for i in range(length):
            raw = _read(row, i)
            value = raw * scale[i] + shift[i]
            gate = _sigmoid(value)
            slope = inner[i] * gate * (_F(1) + value * (_F(1) - gate))
            sums[i] += slope
            products[i] += slope * raw
            _write(result, i, slope)
    return _per_channel(sums, channels), _per_channel(products, channels)


@_loop
def _mix(grad: np.ndarray, a: np.ndarray, x: np.ndarray, b: np.ndarray, c: np.ndarray) -> None:
    """``grad = a grad + b x + c``, with a coefficient for each channel."""
    _use_widest_vectors()
    height, length = x.shape
    a, b, c = _along_row(a, length), _along_row(b, length), _along_row(c, length)
    for y in range(height):
        result, row = grad[y], x[y]
        for i in range(length):
            _write(result, i, a[i] * _read(result, i) + b[i] * _read(row, i) + c[i])


def _rows(images: Tensor) -> np.ndarray:
    """Channels-last images as an array ``(n, h, w c)``."""
    rows = images.detach().permute(0, 2, 3, 1).contiguous().flatten(2)
    return (rows.view(torch.uint16) if rows.dtype == torch.bfloat16 else rows).numpy()


def _blank(like: Tensor, margin: int) -> Tensor:
    n, c, h, w = like.shape
    return like.new_empty(n, h + 2 * margin, w + 2 * margin, c).permute(0, 3, 1, 2)


class _Activate(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, x: Tensor, offset: Tensor, weight: Tensor, bias: Tensor, norm: nn.GroupNorm
    ) -> Tensor:
        out, gain, ctx.groups, ctx.kept = _blank(x, 1), weight.numpy(), norm.num_groups, []
        for image, own, result in zip(_rows(x), offset.numpy(), _rows(out), strict=True):
            mean, centre, factor = _statistics(image, own, norm.num_groups, norm.eps)
            scale, shift = gain * factor, bias.numpy() - centre * gain * factor
            _forward(image, scale, shift, result)
            ctx.kept.append((mean, centre, factor, scale, shift))
        ctx.save_for_backward(x)
        return out

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        (x,) = ctx.saved_tensors
        out, count, small = _blank(x, 0), x[0, 0].numel(), []
        for image, own, result, kept in zip(
            _rows(x), _rows(grad), _rows(out), ctx.kept, strict=True
        ):
            mean, centre, factor, scale, shift = kept
            of_bias, products = _through_silu(image, scale, shift, own, result)
            of_weight = (products - centre * of_bias) * factor
            slope = -factor * _group_mean(scale * of_weight, ctx.groups) / count
            constant = -_group_mean(scale * of_bias, ctx.groups) / count - slope * centre
            _mix(result, scale, image, slope, constant)
            small.append([scale * of_bias + count * (slope * mean + constant), of_weight, of_bias])
        offset, weight, bias = torch.from_numpy(np.array(small)).unbind(1)
        return out, offset, weight.sum(0), bias.sum(0), None


def activate(x: Tensor, norm: nn.GroupNorm, offset: Tensor | None = None) -> Tensor:
    """``silu(norm(x + offset))``, wrapped round by one cell. ``offset`` has shape ``(n, c)``."""
    offset = torch.zeros(x.shape[:2]) if offset is None else offset.contiguous()
    return _Activate.apply(x, offset, norm.weight, norm.bias, norm)


@_loop
def _attend(queries: np.ndarray, k: np.ndarray, v: np.ndarray, out: np.ndarray) -> None:
    """Add one block of keys' weighted values to ``out``, and their weights to its last column."""
    _use_widest_vectors()
    for i in range(len(queries)):
        q, result = queries[i], out[i]
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = total = _F(0)  # scalars stay in registers
        for j in range(k.shape[1]):
            first = q[0] * k[0, j] + q[1] * k[1, j] + q[2] * k[2, j] + q[3] * k[3, j]
            second = q[4] * k[4, j] + q[5] * k[5, j] + q[6] * k[6, j] + q[7] * k[7, j]
            w = _power_of_two(first + second)
            s0, s1, s2, s3 = s0 + w * v[0, j], s1 + w * v[1, j], s2 + w * v[2, j], s3 + w * v[3, j]
            s4, s5, s6, s7 = s4 + w * v[4, j], s5 + w * v[5, j], s6 + w * v[6, j], s7 + w * v[7, j]
            total += w
        for place, value in enumerate((s0, s1, s2, s3, s4, s5, s6, s7, total)):
            result[place] += value


def attend(queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
    """Scaled dot-product attention for heads of width 8, shape ``(n, heads, tokens, 8)``."""
    q, k = queries.float() / math.sqrt(8), keys.float()
    k = k - k.mean(2, keepdim=True)  # changes no weight, and keeps the logits small
    bound = (q.norm(dim=-1).amax(-1) * k.norm(dim=-1).amax(-1)).max()
    if queries.requires_grad or not bound < _LARGEST_LOGIT:
        return nn.functional.scaled_dot_product_attention(queries, keys, values)
    q, out = (q / math.log(2)).contiguous(), q.new_zeros(*q.shape[:-1], 9)
    for block in torch.cat([k, values.float()], -1).split(_KEYS_AT_ONCE, 2):
        heads = (part.flatten(0, 1).numpy() for part in (q, block.mT.contiguous(), out))
        for own, pairs, result in zip(*heads, strict=True):
            _attend(own, pairs[:8], pairs[8:], result)
    return (out[..., :8] / out[..., 8:]).to(queries.dtype)
