"""The transforms of a Winograd convolution, as vector instructions for Numba to call.

Numba's own vectoriser gives up on them. LLVM maps these vectors to whatever the processor has.
"""

from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 16
Matrix = tuple[tuple[float, ...], ...]
VECTOR = ir.VectorType(ir.FloatType(), LANES)
FUSED = ["contract"]


def pointers(context: Any, code: Any, signature: Any, arguments: Any) -> list[Any]:
    """Pointers to the arguments that are arrays."""
    return [
        context.make_array(kind)(context, code, value).data
        for kind, value in zip(signature.args, arguments, strict=True)
        if isinstance(kind, types.Array)
    ]


def vector_at(code: Any, data: Any, *offsets: Any) -> Any:
    """A pointer to the vector at the sum of some offsets."""
    for offset in offsets:
        data = code.gep(data, [offset])
    return code.bitcast(data, VECTOR.as_pointer())


def splat(code: Any, number: Any, lanes: int = LANES) -> Any:
    """A number in every lane."""
    first = code.insert_element(ir.VectorType(number.type, lanes)(None), number, ir.IntType(32)(0))
    return code.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes)(None))


def _mix(code: Any, factors: np.ndarray, values: Any) -> Any:
    """Terms whose factors are of one size are summed first, and LLVM shares such sums among rows."""
    terms = []
    for size in sorted(set(abs(factors)) - {0}, key=lambda size: (size != 1, size)):
        (first, total), *rest = (
            pair for pair in zip(factors, values, strict=True) if abs(pair[0]) == size
        )
        for factor, value in rest:
            total = code.fadd(total, value) if factor == first else code.fsub(total, value)
        terms.append(code.fmul(total, VECTOR([float(first)] * LANES), flags=FUSED))
    return reduce(partial(code.fadd, flags=FUSED), terms)


def patch_transform(matrix: Matrix, to_tiles: bool) -> Any:
    r"""For ``LANES`` channels of a 6×6 patch, :math:`M X M^\top`, or back by the transposes.

    Pixel ``i, j`` lies at ``start + rows[i] + columns[j]``, and frequency ``f`` at ``place + f step``.
    """
    used = [i for i in range(6) if any(row[i] for row in matrix)]
    weights = np.array(matrix, float)[:, used]
    weights = weights if to_tiles else weights.T

    def emit(context: Any, code: Any, signature: Any, arguments: Any) -> None:
        pixels, tiles = pointers(context, code, signature, arguments)
        start, rows, columns, place, step = arguments[2:]
        down, along = ([code.extract_value(six, i) for i in used] for six in (rows, columns))
        patch = [[vector_at(code, pixels, start, row, column) for column in along] for row in down]
        flat = [vector_at(code, tiles, place, code.mul(step, step.type(f))) for f in range(36)]
        tile = [flat[first : first + 6] for first in range(0, 36, 6)]
        source, target = (patch, tile) if to_tiles else (tile, patch)
        loaded = ([code.load(pointer, align=4) for pointer in row] for row in source)
        halfway = [[_mix(code, factors, row) for factors in weights] for row in loaded]
        for j, column in enumerate(zip(*halfway, strict=True)):
            for i, factors in enumerate(weights):
                value = _mix(code, factors, column)
                if not to_tiles and 0 in used:  # the rims of patches overlap
                    value = code.fadd(value, code.load(target[i][j], align=4))
                code.store(value, target[i][j], align=4)

    @intrinsic
    def transform(
        _: Any, pixels: Any, tiles: Any, start: Any, rows: Any, columns: Any, place: Any, step: Any
    ) -> Any:
        return types.void(pixels, tiles, start, rows, columns, place, step), emit

    return transform
