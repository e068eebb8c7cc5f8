"""Products of variables, in one fixed order."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import combinations_with_replacement

import torch
from torch import Tensor


def monomials(dim: int, degree: int) -> list[tuple[int, ...]]:
    """The factors of each monomial, lowest degree first.

    Example:
        >>> monomials(2, 2)
        [(), (0,), (1,), (0, 0), (0, 1), (1, 1)]
    """
    return [m for k in range(degree + 1) for m in combinations_with_replacement(range(dim), k)]


def monomial_values(x: Tensor, degree: int) -> list[Tensor]:
    """Each of the :func:`monomials` at points ``(..., d)``."""
    values: dict[tuple[int, ...], Tensor] = {(): torch.ones_like(x[..., 0])}
    for factors in monomials(x.shape[-1], degree)[1:]:
        values[factors] = values[factors[:-1]] * x[..., factors[-1]]
    return list(values.values())


def monomial_labels(names: Sequence[str], degree: int) -> list[str]:
    """Each of the :func:`monomials`, written out."""
    powers = (Counter(factors).items() for factors in monomials(len(names), degree))
    return [
        "*".join(f"{names[i]}^{n}" if n > 1 else names[i] for i, n in each) or "1"
        for each in powers
    ]


def written_sum(terms: Iterable[tuple[float, str, str]]) -> str:
    """A sum as text, from each term's coefficient, the text for its size, and its label."""
    parts = [
        f"{'-' if value < 0 else '+'} {size}" + ("" if label == "1" else f" {label}")
        for value, size, label in terms
        if value
    ]
    return " ".join(parts).removeprefix("+ ") or "0"
