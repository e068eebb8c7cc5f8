"""Attention for heads of width 8, which are too narrow for torch's matrix products to be fast."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import scaled_dot_product_attention

from eqflow_companion.kernels.lanes import LANES, compiled, larger, load, power_of_two, store

WIDTH = 8
_KEYS_AT_ONCE = 128
_NEGLIGIBLE = -60  # below the largest logit, in powers of two


@compiled
def _weight(logit: Any) -> Any:
    return power_of_two(larger(logit, _NEGLIGIBLE))


# A block holds a feature in each row and a token in each lane. Tuples of its rows stay in registers.
@compiled
def _rows(block: np.ndarray, first: int) -> Any:
    at = first * LANES
    low = load(block, at), load(block, at + 16), load(block, at + 32), load(block, at + 48)
    high = load(block, at + 64), load(block, at + 80), load(block, at + 96), load(block, at + 112)
    return low + high


@compiled
def _keep(block: np.ndarray, first: int, rows: Any) -> None:
    for index in range(WIDTH):
        store(block, (first + index) * LANES, rows[index])


@compiled
def _dot(a: Any, table: np.ndarray, j: int, at: int) -> Any:
    low = a[0] * table[j, at] + a[1] * table[j, at + 1] + a[2] * table[j, at + 2]
    high = a[3] * table[j, at + 3] + a[4] * table[j, at + 4] + a[5] * table[j, at + 5]
    return low + a[6] * table[j, at + 6] + (high + a[7] * table[j, at + 7])


@compiled
def _add(a: Any, w: Any, table: np.ndarray, j: int, at: int) -> Any:
    return (
        a[0] + w * table[j, at],
        a[1] + w * table[j, at + 1],
        a[2] + w * table[j, at + 2],
        a[3] + w * table[j, at + 3],
        a[4] + w * table[j, at + 4],
        a[5] + w * table[j, at + 5],
        a[6] + w * table[j, at + 6],
        a[7] + w * table[j, at + 7],
    )


@compiled
def _add_values(
    sums: np.ndarray, first: int, scale: Any, weights: np.ndarray, table: np.ndarray
) -> None:
    """Scale four rows of ``sums``, as many as AVX2's registers hold, and add weighted values."""
    at = first * LANES
    a, b, c, d = load(sums, at), load(sums, at + 16), load(sums, at + 32), load(sums, at + 48)
    a, b, c, d = a * scale, b * scale, c * scale, d * scale
    for j in range(len(table)):
        w, row = load(weights, j * LANES), table[j, WIDTH + first :]
        a, b, c, d = a + w * row[0], b + w * row[1], c + w * row[2], d + w * row[3]
    for offset, total in enumerate((a, b, c, d)):
        store(sums, at + offset * LANES, total)


@compiled
def _forward(blocks: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """From queries, keys and values: the weighted values, the sum of weights, and the top logit."""
    weights = np.empty(_KEYS_AT_ONCE * LANES, np.float32)
    for first in range(0, len(table), _KEYS_AT_ONCE):
        part = table[first : first + _KEYS_AT_ONCE]
        for index in range(len(blocks)):
            query, sums = _rows(blocks[index], 0), out[index]
            top = before = load(sums, (WIDTH + 1) * LANES)  # starts at 0, the mean logit
            for j in range(len(part)):
                logit = _dot(query, part, j, 0)
                store(weights, j * LANES, logit)
                top = larger(top, logit)
            scale = _weight(before - top)
            total = load(sums, WIDTH * LANES) * scale
            for j in range(len(part)):
                weight = _weight(load(weights, j * LANES) - top)
                store(weights, j * LANES, weight)
                total += weight
            store(sums, WIDTH * LANES, total)
            store(sums, (WIDTH + 1) * LANES, top)
            _add_values(sums, 0, scale, weights, part)
            _add_values(sums, WIDTH // 2, scale, weights, part)


@compiled
def _back_to_queries(blocks: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """Here each query comes with the gradient of its output, that times the output, and its top."""
    for index in range(len(blocks)):
        query, grad = _rows(blocks[index], 0), _rows(blocks[index], WIDTH)
        mean, total = load(blocks[index], 2 * WIDTH * LANES), _rows(out[index], 0)
        top = load(blocks[index], (2 * WIDTH + 1) * LANES)
        for j in range(len(table)):
            slope = _weight(_dot(query, table, j, 0) - top) * (_dot(grad, table, j, WIDTH) - mean)
            total = _add(total, slope, table, j, 0)
        _keep(out[index], 0, total)


@compiled
def _back_to_keys(blocks: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """The same with the roles swapped: the gradients of the keys, then of the values."""
    for index in range(len(blocks)):
        key, value = _rows(blocks[index], 0), _rows(blocks[index], WIDTH)
        of_key, of_value = _rows(out[index], 0), _rows(out[index], WIDTH)
        for j in range(len(table)):
            weight = _weight(_dot(key, table, j, 0) - table[j, 2 * WIDTH + 1])
            slope = weight * (_dot(value, table, j, WIDTH) - table[j, 2 * WIDTH])
            of_key, of_value = (
                _add(of_key, slope, table, j, 0),
                _add(of_value, weight, table, j, WIDTH),
            )
        _keep(out[index], 0, of_key)
        _keep(out[index], WIDTH, of_value)


def _sweep(loop: Any, own: Tensor, others: Tensor, outputs: int) -> Tensor:
    """Pass each head's ``own`` tokens, a block at a time, over all its ``others``."""
    blocks = own.flatten(0, 1).unflatten(1, (-1, LANES)).mT.contiguous()
    out = blocks.new_zeros(*blocks.shape[:2], outputs, LANES)
    for head in zip(
        blocks.numpy(), others.flatten(0, 1).contiguous().numpy(), out.numpy(), strict=True
    ):
        loop(*head)
    return out.mT.reshape(*own.shape[:3], outputs)


class _Attend(torch.autograd.Function):
    """With weights in proportion to two to the power of query times key."""

    @staticmethod
    def forward(ctx: Any, queries: Tensor, pairs: Tensor) -> Tensor:
        values, total, top = _sweep(_forward, queries, pairs, WIDTH + 2).split([WIDTH, 1, 1], -1)
        mixed = values / total
        ctx.save_for_backward(queries, pairs, mixed, total, top)
        return mixed

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor]:
        queries, pairs, mixed, total, top = ctx.saved_tensors
        grad = grad / total
        asked = torch.cat([queries, grad, (grad * mixed).sum(-1, keepdim=True), top], -1)
        of_pairs = _sweep(_back_to_keys, pairs, asked, 2 * WIDTH)
        of_pairs[..., :WIDTH] *= math.log(2)
        return math.log(2) * _sweep(_back_to_queries, asked, pairs, WIDTH), of_pairs


def attend(queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
    """Scaled dot-product attention, on tensors of shape ``(n, heads, tokens, 8)``."""
    if queries.shape[2] % LANES:
        return scaled_dot_product_attention(queries, keys, values)
    q, k = queries.float() / math.sqrt(WIDTH), keys.float()
    k = k - k.mean(2, keepdim=True)  # changes no weight, and makes the mean logit 0
    return _Attend.apply(q / math.log(2), torch.cat([k, values.float()], -1)).to(queries.dtype)
