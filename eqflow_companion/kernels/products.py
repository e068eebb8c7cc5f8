"""Products of small matrices, which are too narrow for a BLAS to be fast."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from eqflow_companion.kernels.lanes import compiled
from eqflow_companion.kernels.vector_code import FUSED, LANES, VECTOR, pointers, splat, vector_at

# The sums of a block must stay in registers, and AVX-512's hold four times as much as AVX2's.
_IS_WIDE = "+avx512f" in (config.CPU_FEATURES or get_host_cpu_features())
ROWS, _VECTORS = (8, 2) if _IS_WIDE else (4, 1)
_PIXELS = 64  # at once, so that they stay in the cache


def block_product(height: int, vectors: int) -> Any:
    """A block of :func:`multiply`, of so many rows and vectors, whose sums stay in registers.

    Its ``layout`` is the three starts, A's strides down and along, A's columns, and B's.
    """

    def emit(context: Any, code: Any, signature: Any, arguments: Any) -> None:
        a, b, c = pointers(context, code, signature, arguments)
        a_at, b_at, c_at, down, along, depth, columns = cgutils.unpack_tuple(code, arguments[3])
        integer = ir.IntType(64)
        lanes = [integer(LANES * n) for n in range(vectors)]
        rows = [code.gep(a, [code.add(a_at, code.mul(down, integer(r)))]) for r in range(height)]
        places = [
            vector_at(code, c, c_at, code.mul(columns, integer(r)), lane)
            for r in range(height)
            for lane in lanes
        ]
        sums = [cgutils.alloca_once_value(code, VECTOR(None)) for _ in places]
        with code.if_then(arguments[4]):
            for place, total in zip(places, sums, strict=True):
                code.store(code.load(place, align=4), total)
        with cgutils.for_range(code, depth) as loop:
            line, step = code.mul(loop.index, columns), code.mul(loop.index, along)
            right = [code.load(vector_at(code, b, b_at, line, lane), align=4) for lane in lanes]
            left = [splat(code, code.load(code.gep(row, [step]))) for row in rows]
            terms = (code.fmul(x, y, flags=FUSED) for x in left for y in right)
            for total, term in zip(sums, terms, strict=True):
                code.store(code.fadd(code.load(total), term, flags=FUSED), total)
        for place, total in zip(places, sums, strict=True):
            code.store(code.load(total), place, align=4)

    @intrinsic
    def block(_: Any, a: Any, b: Any, c: Any, layout: Any, add: Any) -> Any:
        return types.void(a, b, c, types.UniTuple(types.intp, 7), types.boolean), emit

    return block


_wide, _narrow = block_product(ROWS, _VECTORS), block_product(ROWS, 1)


@compiled
def multiply(
    a: np.ndarray,
    b: np.ndarray,
    c: np.ndarray,
    starts: tuple[int, int, int],
    shape: tuple[int, int, int],
    transposed: bool,
    add: bool,
) -> None:
    """``C = A B``, or ``C += A B``, for matrices that begin at ``starts`` in flat arrays.

    ``shape`` is the rows of A, its columns, and the columns of B. The first must be a multiple of
    ``ROWS`` and the last of ``LANES``. A may be stored ``transposed``.
    """
    (a_at, b_at, c_at), (rows, depth, columns) = starts, shape
    down, along = (1, rows) if transposed else (depth, 1)
    for lane in range(0, columns, _VECTORS * LANES):
        for row in range(0, rows, ROWS):
            at = a_at + row * down, b_at + lane, c_at + row * columns + lane
            if lane + _VECTORS * LANES <= columns:
                _wide(a, b, c, (*at, down, along, depth, columns), add)
            else:
                _narrow(a, b, c, (*at, down, along, depth, columns), add)


@compiled
def project(x: np.ndarray, matrix: np.ndarray, out: np.ndarray, add: bool) -> None:
    """``out = x @ matrix``, or ``out += x @ matrix``, on flat arrays of pixels."""
    (inputs, outputs), flat = matrix.shape, matrix.reshape(-1)
    for first in range(0, len(x) // inputs, _PIXELS):
        shape = min(_PIXELS, len(x) // inputs - first), inputs, outputs
        multiply(x, flat, out, (first * inputs, 0, first * outputs), shape, np.False_, add)


@compiled
def correlate(x: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    """``out = x.T @ y``, on flat arrays of pixels."""
    (inputs, outputs), flat = out.shape, out.reshape(-1)
    for first in range(0, len(x) // inputs, _PIXELS):
        shape = inputs, min(_PIXELS, len(x) // inputs - first), outputs
        multiply(x, y, flat, (first * inputs, first * outputs, 0), shape, np.True_, first > 0)
