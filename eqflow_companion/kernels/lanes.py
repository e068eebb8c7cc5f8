"""Sixteen floats as one Numba value, for loops whose sums must stay in registers.

LLVM maps such a vector to whatever the processor has.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core.datamodel import models
from numba.extending import intrinsic, overload, register_model

from eqflow_companion.kernels.vector_code import LANES, pointers, splat, vector_at

compiled = njit(nogil=True, error_model="numpy")
_FLOATS, _WORDS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _spread(context: Any, code: Any, kind: Any, value: Any) -> Any:
    """A vector as it is, and a number in every lane."""
    if kind == _LANES:
        return value
    return splat(code, context.cast(code, value, kind, types.float32))


def _pairwise(combine: Any) -> Any:
    @intrinsic
    def apply(context: Any, a: Any, b: Any) -> Any:
        def write(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(signature.args, arguments, strict=True)
            return combine(code, *(_spread(context, code, *pair) for pair in pairs))

        return _LANES(a, b), write

    return apply


def _define(symbol: Any, instruction: str) -> None:
    apply = _pairwise(
        lambda code, a, b: getattr(code, instruction)(a, b, flags=["contract", "arcp"])
    )
    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)

larger = _pairwise(lambda code, a, b: code.select(code.fcmp_ordered(">", b, a), b, a))
smaller = _pairwise(lambda code, a, b: code.select(code.fcmp_ordered("<", b, a), b, a))
_times_two_to_last_bits = _pairwise(
    lambda code, a, b: code.bitcast(
        code.add(code.bitcast(a, _WORDS), code.shl(code.bitcast(b, _WORDS), _WORDS([23] * LANES))),
        _FLOATS,
    )
)


def _address(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
    return vector_at(code, pointers(context, code, signature, arguments)[0], arguments[1])


@intrinsic
def load(context: Any, array: Any, place: Any) -> Any:
    """The entries of a contiguous array from a flat index on. Nothing checks the bounds."""

    def write(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        return code.load(_address(context, code, signature, arguments), align=4)

    return _LANES(array, types.intp), write


@intrinsic
def load_pair(context: Any, array: Any, place: Any) -> Any:
    """Two entries from a flat index on, repeated to fill the lanes."""

    def write(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, code, signature, arguments)
        both = code.load(code.bitcast(address, ir.DoubleType().as_pointer()), align=4)
        return code.bitcast(splat(code, both, LANES // 2), _FLOATS)

    return _LANES(array, types.intp), write


@intrinsic
def store(context: Any, array: Any, place: Any, value: Any) -> Any:
    """The inverse of :func:`load`."""

    def write(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        code.store(arguments[2], _address(context, code, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), write


@compiled
def zeros() -> Any:
    """Zero in every lane."""
    return larger(0, 0)


@compiled
def power_of_two(x: Any) -> Any:
    """To five digits, for ``|x| < 126``."""
    rounded = x + 1.5 * 2**23  # leaves the nearest integer in the last bits
    part = x - (rounded - 1.5 * 2**23)
    series = 1 + part * (0.69312104 + part * (0.24022349 + part * (0.05592198 + part * 0.00966637)))
    return _times_two_to_last_bits(series, rounded)


@compiled
def sigmoid(x: Any) -> Any:
    """The logistic function."""
    return 1 / (1 + power_of_two(smaller(larger(x * -np.log2(np.e), -60), 60)))
