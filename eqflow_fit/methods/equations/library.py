"""The terms that equations may be made of. Those that users write are parsed, and never run."""

import ast
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from keyword import iskeyword
from typing import Any

import torch
from torch import Tensor

from eqflow_core.names import require_known
from eqflow_fit.methods.findings import Task
from eqflow_fit.methods.polynomials import monomial_labels, monomial_values, monomials, written_sum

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
# Powers of a column this many deviations from zero are too alike, so it is measured from its mean.
_FARTHEST_ORIGIN = 10
_ROUNDING = 0.005  # of a column's spread, as two decimals leave in a sine
_MOST_COLUMNS, _MOST_ROWS = 10, 2_000


def quoted(name: str) -> str:
    """A column's name as it is written in a term."""
    is_word = name.isidentifier() and name.replace("_", "a").isalnum()
    is_reserved = iskeyword(name) or name.startswith(_ALIAS)
    return name if is_word and not is_reserved else f"`{name.replace('`', '``')}`"


def is_sum(term: str) -> bool:
    """Whether a term has a sign outside all brackets, and so needs brackets as a factor."""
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


@dataclass(frozen=True)
class Library:
    """Monomials up to a degree in the user's variables, then the ``extra`` terms.

    It takes standardised points, and ``mean`` and ``std`` lead back to the user's units.
    """

    names: Sequence[str]
    mean: Tensor
    std: Tensor
    degree: int
    extra: Sequence[str] = ()

    @property
    def origin(self) -> Tensor:
        """Where the monomials vanish."""
        return self.mean.where(self.mean.abs() > _FARTHEST_ORIGIN * self.std, 0)

    def __len__(self) -> int:
        return len(monomials(len(self.names), self.degree)) + len(self.extra)

    def __call__(self, z: Tensor) -> Tensor:
        """The terms divided by their :meth:`units`, shape ``(n, terms)``."""
        values = monomial_values(z + (self.mean - self.origin) / self.std, self.degree)
        values += [evaluate(term, self.names, z * self.std + self.mean) for term in self.extra]
        return torch.stack(values).T  # stacking rows is far faster than stacking columns

    def units(self) -> Tensor:
        """The size of each term, in the user's units."""
        sizes = torch.stack(monomial_values(self.std, self.degree))
        return torch.cat([sizes, sizes.new_ones(len(self.extra))])

    def variables(self) -> list[str]:
        """The factors of the monomials, written out."""
        return [
            f"({name} {'-' if origin > 0 else '+'} {abs(origin):.12g})" if origin else name
            for name, origin in zip(map(quoted, self.names), self.origin.tolist(), strict=True)
        ]

    def labels(self) -> list[str]:
        """The terms, written out."""
        extra = [f"({term})" if is_sum(term) else term for term in self.extra]
        return monomial_labels(self.variables(), self.degree) + extra


@dataclass(frozen=True)
class Basis:
    """Combinations of terms that are orthonormal on the data.

    Arguments:
        kept: The terms that are not combinations of earlier ones.
        triangle: The matrix that takes their coefficients to coefficients in this basis.
    """

    kept: list[int]
    triangle: Tensor

    @classmethod
    def of(cls, values: Tensor) -> "Basis":
        """The basis for terms with these values at the data, shape ``(n, terms)``."""
        values, kept = values / len(values) ** 0.5, list(range(values.shape[1]))
        while True:
            triangle = torch.linalg.qr(values[:, kept], mode="r").R
            new = triangle.diag().abs() > 1e-9 * triangle.norm(dim=0)[: len(triangle)]
            if new.all():
                return cls(kept[: len(triangle)], triangle[:, : len(triangle)])
            del kept[int(new.int().argmin())]

    def __call__(self, values: Tensor) -> Tensor:
        """The basis functions, from the terms' values."""
        kept = values if len(self.kept) == values.shape[-1] else values[..., self.kept]
        return torch.linalg.solve_triangular(self.triangle, kept, upper=True, left=False)

    def embedding(self, dim: int) -> Tensor:
        """The ``triangle`` for ``dim`` equations at once, their coefficients laid end to end."""
        return torch.block_diag(*[self.triangle] * dim)


def exact_quadratic(task: Task) -> str | None:
    """A quadratic equation that every row obeys, in the user's units, if there is one."""
    points = task.points[:_MOST_ROWS]
    rows, dim = points.shape
    if dim > _MOST_COLUMNS or rows < 2 * (dim + 1) * (dim + 2):
        return None
    standard = torch.stack(monomial_values(points, 2), 1)
    _, sizes, axes = torch.linalg.svd(standard, full_matrices=False)
    if sizes[-1] > _ROUNDING * rows**0.5:
        return None
    library = Library(task.names, task.mean, task.std, 2, [])
    terms = library(points)
    weights = torch.linalg.lstsq(terms, standard @ axes[-1:].T, driver="gelsd").solution[:, 0]
    shares = weights.abs() * terms.norm(dim=0)
    weights = weights / library.units() * (shares > 2 * _ROUNDING * shares.max())
    weights = weights / weights[weights.nonzero()[-1]]
    pairs = list(zip(weights.tolist(), library.labels(), strict=True))[::-1]
    return written_sum((weight, f"{abs(weight):.3g}", label) for weight, label in pairs) + " = 0"
