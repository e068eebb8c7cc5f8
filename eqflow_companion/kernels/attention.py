"""Attention for heads of width 8, which are too narrow for torch's matrix products to be fast."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eqflow_companion.kernels.lanes import (
    LANES,
    compiled,
    larger,
    load,
    load_pair,
    power_of_two,
    store,
)

WIDTH = 8
_KEYS_AT_ONCE = 128
_NEGLIGIBLE = -60  # below the largest logit, in powers of two


@compiled
def _weight(logit: Any) -> Any:
    return power_of_two(larger(logit, _NEGLIGIBLE))


@compiled
def _aligned() -> np.ndarray:
    """Room for a vector for each key, none of which straddles two lines of the cache."""
    room = np.empty((_KEYS_AT_ONCE + 1) * LANES, np.float32)
    return room[-(np.intp(room.ctypes.data) // 4) % LANES :]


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
    weights = _aligned()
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
def _add_pairs(sums: np.ndarray, at: int, rows: Any, factors: np.ndarray, count: int) -> None:
    """Add to each key's sum its ``factors`` times ``rows``, each of which interleaves two queries."""
    for j in range(count):
        own, place = j * LANES, at + 2 * j * LANES
        low = load(sums, place) + rows[0] * load_pair(factors, own)
        high = rows[1] * load_pair(factors, own + 2) + rows[2] * load_pair(factors, own + 4)
        low = low + rows[3] * load_pair(factors, own + 6) + rows[4] * load_pair(factors, own + 8)
        high = high + rows[5] * load_pair(factors, own + 10)
        low = low + rows[6] * load_pair(factors, own + 12)
        store(sums, place, low + (high + rows[7] * load_pair(factors, own + 14)))


@compiled
def _backward(
    blocks: np.ndarray, table: np.ndarray, out: np.ndarray, twos: np.ndarray, of_table: np.ndarray
) -> None:
    """Each query comes with the gradient of its output, that times the output, and its top.

    ``twos`` has the queries and those gradients again, interleaved in twos. So are the sums in
    ``of_table``, the gradients of the keys and values. Those of the queries go to ``out``.
    """
    weights, slopes = _aligned(), _aligned()
    for first in range(0, len(table), _KEYS_AT_ONCE):
        part = table[first : first + _KEYS_AT_ONCE]
        for index in range(len(blocks)):
            block = blocks[index]
            query, top = _rows(block, 0), load(block, (2 * WIDTH + 1) * LANES)
            for j in range(len(part)):
                store(weights, j * LANES, _weight(_dot(query, part, j, 0) - top))
            grad, mean = _rows(block, WIDTH), load(block, 2 * WIDTH * LANES)
            total = _rows(out[index], 0)
            for j in range(len(part)):
                slope = load(weights, j * LANES) * (_dot(grad, part, j, WIDTH) - mean)
                store(slopes, j * LANES, slope)
                total = _add(total, slope, part, j, 0)
            _keep(out[index], 0, total)
            at = 2 * first * LANES
            _add_pairs(of_table, at, _rows(twos[index], 0), slopes, len(part))
            _add_pairs(of_table, at + LANES, _rows(twos[index], WIDTH), weights, len(part))


def _sweep(loop: Any, own: Tensor, others: Tensor, outputs: int, *more: Tensor) -> Tensor:
    """Pass each head's ``own`` tokens, a block at a time, over all its ``others``."""
    blocks = own.unflatten(1, (-1, LANES)).mT.contiguous()
    out = blocks.new_zeros(*blocks.shape[:2], outputs, LANES)
    for head in zip(*(each.numpy() for each in (blocks, others, out, *more)), strict=True):
        loop(*head)
    return out.mT.reshape(*own.shape[:2], outputs)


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
        both = (each.unflatten(1, (-1, LANES // 2, 2)).mT for each in (queries, grad))
        twos, halves = torch.cat(list(both), 2).contiguous(), pairs.new_zeros(*pairs.shape, 2)
        of_queries = _sweep(_backward, asked, pairs, WIDTH, twos, halves)
        of_pairs = halves[..., 0] + halves[..., 1]
        of_pairs[..., :WIDTH] *= math.log(2)
        return math.log(2) * of_queries, of_pairs


def attend(queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
    """Scaled dot-product attention, on tensors ``(heads, tokens, 8)`` with 16 n tokens."""
    keys = keys - keys.mean(1, keepdim=True)  # changes no weight, and makes the mean logit 0
    scale = math.sqrt(WIDTH) * math.log(2)
    return _Attend.apply(queries / scale, torch.cat([keys, values], -1).contiguous())


def attention_block(block: Any, tokens: Tensor) -> Tensor:
    """diffusers' block, with its norm and its residual, on one image's ``(tokens, channels)``."""
    normal = block.group_norm(tokens.T[None])[0].T
    heads = (
        layer(normal).unflatten(1, (block.heads, -1)).transpose(0, 1)
        for layer in (block.to_q, block.to_k, block.to_v)
    )
    return tokens + block.to_out[0](attend(*heads).transpose(0, 1).flatten(1))
