"""Attention for heads of width 8, which are too narrow for torch's matrix products to be fast."""

import math
from typing import Any

import numpy as np

from eqflow_companion.kernels.lanes import (
    LANES,
    compiled,
    larger,
    load,
    load_pair,
    power_of_two,
    store,
)

Three = tuple[np.ndarray, np.ndarray, np.ndarray]
WIDTH = 8
_LOG_2 = math.log(2)
_TO_POWERS = 1 / (math.sqrt(WIDTH) * _LOG_2)  # weights are then two to the power of query times key
_KEYS_AT_ONCE = 128
_NEGLIGIBLE = -60  # below the largest logit, in powers of two


@compiled
def _weight(logit: Any) -> Any:
    return power_of_two(larger(logit, _NEGLIGIBLE))


@compiled
def _aligned(size: int) -> np.ndarray:
    """Zeros, in vectors that do not straddle two lines of the cache."""
    room = np.zeros(size + LANES, np.float32)
    return room[-(np.intp(room.ctypes.data) // 4) % LANES :][:size]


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
    weights = _aligned(np.intp(_KEYS_AT_ONCE * LANES))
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
        key, place = j * LANES, at + 2 * j * LANES
        low = load(sums, place) + rows[0] * load_pair(factors, key)
        high = rows[1] * load_pair(factors, key + 2) + rows[2] * load_pair(factors, key + 4)
        low = low + rows[3] * load_pair(factors, key + 6) + rows[4] * load_pair(factors, key + 8)
        high = high + rows[5] * load_pair(factors, key + 10)
        low = low + rows[6] * load_pair(factors, key + 12)
        store(sums, place, low + (high + rows[7] * load_pair(factors, key + 14)))


@compiled
def _backward(
    blocks: np.ndarray, table: np.ndarray, out: np.ndarray, twos: np.ndarray, of_table: np.ndarray
) -> None:
    """Each query comes with the gradient of its output, that times the output, and its top.

    ``twos`` has the queries and those gradients again, interleaved in twos. So are the sums in
    ``of_table``, the gradients of the keys and values. Those of the queries go to ``out``.
    """
    weights = _aligned(np.intp(_KEYS_AT_ONCE * LANES))
    slopes = _aligned(np.intp(_KEYS_AT_ONCE * LANES))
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


@compiled
def _head(queries: np.ndarray, keys: np.ndarray, values: np.ndarray, first: int, rows: int) -> Any:
    """One head's scaled queries, in blocks with room for so many rows, and its keys and values."""
    count = len(queries)
    blocks = _aligned(count * rows).reshape(count // LANES, rows, LANES)
    table = np.empty((count, 2 * WIDTH), np.float32)
    for d in range(WIDTH):
        mean = np.float32(0)  # taking it off changes no weight, and makes the mean logit 0
        for i in range(count):
            mean += keys[i, first + d]
        for i in range(count):
            blocks[i // LANES, d, i % LANES] = queries[i, first + d] * _TO_POWERS
            table[i, d] = keys[i, first + d] - mean / count
            table[i, WIDTH + d] = values[i, first + d]
    return blocks, table


@compiled
def attend(given: Three, out: np.ndarray) -> np.ndarray:
    """Write the attention of queries, keys and values ``(tokens, channels)``, with 16 n tokens.

    It returns each head's sums of weights and top logits, which the gradient needs.
    """
    count, channels = out.shape
    kept = np.empty((channels // WIDTH, count, 2), np.float32)
    for first in range(0, channels, WIDTH):
        blocks, table = _head(*given, first, np.intp(WIDTH))
        sums = _aligned(count * (WIDTH + 2)).reshape(len(blocks), WIDTH + 2, LANES)
        _forward(blocks, table, sums)
        for i in range(count):
            block, lane = i // LANES, i % LANES
            for d in range(WIDTH):
                out[i, first + d] = sums[block, d, lane] / sums[block, WIDTH, lane]
            for d in range(2):
                kept[first // WIDTH, i, d] = sums[block, WIDTH + d, lane]
    return kept


@compiled
def attend_back(
    given: Three, mixed: np.ndarray, kept: np.ndarray, grad: np.ndarray, out: Three
) -> None:
    """Write the gradients of the queries, keys and values, from that of the result ``mixed``."""
    count, channels = mixed.shape
    for first in range(0, channels, WIDTH):
        blocks, table = _head(*given, first, np.intp(2 * WIDTH + 2))
        twos = _aligned(count * 2 * WIDTH).reshape(len(blocks), 2 * WIDTH, LANES)
        for i in range(count):
            block, lane, head = i // LANES, i % LANES, first // WIDTH
            for d in range(WIDTH):
                scaled = blocks[block, WIDTH + d, lane] = grad[i, first + d] / kept[head, i, 0]
                blocks[block, 2 * WIDTH, lane] += scaled * mixed[i, first + d]
                twos[block, lane // 2, 2 * d + i % 2] = blocks[block, d, lane]
                twos[block, WIDTH + lane // 2, 2 * d + i % 2] = scaled
            blocks[block, 2 * WIDTH + 1, lane] = kept[head, i, 1]
        of_queries = _aligned(count * WIDTH).reshape(len(blocks), WIDTH, LANES)
        halves = _aligned(count * 2 * LANES)
        _backward(blocks, table, of_queries, twos, halves)
        for i in range(count):
            for d in range(WIDTH):
                at = 2 * (i * LANES + d)
                out[0][i, first + d] = of_queries[i // LANES, d, i % LANES] * (_LOG_2 * _TO_POWERS)
                out[1][i, first + d] = (halves[at] + halves[at + 1]) * _LOG_2
                out[2][i, first + d] = halves[at + LANES] + halves[at + LANES + 1]
