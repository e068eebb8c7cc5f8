"""Terms that users write, such as ``sin(x)``. They are parsed, and never run as Python."""

import ast
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from keyword import iskeyword
from typing import Any

import torch
from torch import Tensor

from eqflow_core.names import require_known

_ALIAS = "_column_"
_NAME = re.compile(r"`((?:[^`]|``)*)`|((?<![\w.])(?=\w*[^\x00-\x7f])[^\W\d]\w*)")
_FUNCTIONS = ("sin", "cos", "tan", "tanh", "exp", "log", "log1p", "sqrt", "abs")
_OPERATORS: dict[type, Callable[..., Tensor]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}


def quoted(name: str) -> str:
    """A column's name as it is written in a term."""
    is_plain = (
        name.isidentifier()
        and name.replace("_", "a").isalnum()
        and not iskeyword(name)
        and not name.startswith(_ALIAS)
    )
    return name if is_plain else f"`{name.replace('`', '``')}`"


def is_sum(term: str) -> bool:
    """Whether a term has a sign outside all brackets, and so needs its own as a factor."""
    while term != (outer := re.sub(r"`[^`]*`|\([^()]*\)", "x", term)):
        term = outer
    return bool(set(term) & set("+-"))


def evaluate(term: str, names: Sequence[str], x: Tensor) -> Tensor:
    """A term at points ``(n, d)`` whose columns have the given names.

    Example:
        >>> evaluate("a^2 / (1 + `b c`)", ["a", "b c"], torch.tensor([[3.0, 1.0]]))
        tensor([4.5000])
    """
    columns = dict(zip(names, x.T, strict=True))
    value = interpret(term, columns, lambda n: x.new_tensor(float(n)), partial(getattr, torch))
    return value.expand(len(x))


def interpret(
    term: str,
    columns: Mapping[str, Any],
    constant: Callable[[float], Any],
    function: Callable[[str], Callable[[Any], Any]],
) -> Any:
    """A term in any arithmetic, given its columns and the ways to make a number and a function."""
    # Python would respell a bare name such as Ca_µM, so that too is hidden from its parser.
    names = [ticked.replace("``", "`") or bare for ticked, bare in _NAME.findall(term)]
    aliases = {f"{_ALIAS}{index}": name for index, name in enumerate(names)}
    places = iter(aliases)
    text = _NAME.sub(lambda _: next(places), term).replace("^", "**").strip()
    advice = (
        f"Cannot read the term {term!r}. Use column names, numbers, + - * / ^ and "
        f"{', '.join(_FUNCTIONS)}. Put a name with spaces between backticks."
    )

    def value(node: Any) -> Any:
        match node:
            case ast.Constant(int() | float() as number):
                return constant(number)
            case ast.Name(name):
                name = aliases.get(name, name)
                require_known("column", name, columns)
                return columns[name]
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(left), value(right))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(operand))
            case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
                return function(name)(value(argument))
        raise ValueError(advice)

    try:
        return value(ast.parse(text, mode="eval").body)
    except (SyntaxError, RecursionError, OverflowError):
        raise ValueError(advice) from None
