"""Find the terms that equations lack, among thousands that saturate, explode, bend or oscillate."""

from collections.abc import Iterator

import torch
from torch import Tensor

from eqflow_fit.methods.checks import RIDGE
from eqflow_fit.methods.equations.library import Library
from eqflow_fit.methods.equations.terms import evaluate
from eqflow_fit.methods.equations.weak_form import Solution
from eqflow_fit.methods.polynomials import monomial_labels
from eqflow_fit.methods.waves import gram, whitener

_MOST_ROWS = 15_000
_MOST_MONOMIALS = 130


def _shapes(name: str, x: Tensor) -> Iterator[str]:
    """Functions of one variable, on the scales of its values ``x``."""
    low, high, std = float(x.min()), float(x.max()), float(x.std())

    def minus(value: float) -> str:
        return f"({name} {'+-'[value > 0]} {abs(value):.{digits}g})"

    digits = 3 + max(0, len(f"{max(abs(low), abs(high)) / std:.0f}") - 1)
    if low > -0.2 * std:  # an amount of something
        for half in (0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4):
            yield f"1/{minus(min(low, 0) - half * std)}"
            yield f"1/({name}^2 + {(half * std) ** 2:.3g})"
    for rate in (1.0, 2, 4, 8, 16):
        yield f"exp({rate / std:.3g}*{minus(high)})"
        yield f"exp({-rate / std:.3g}*{minus(low)})"
    knots = x.quantile(torch.linspace(0.05, 0.95, 13).to(x)).tolist()
    for knot in [0.0] * (low < -0.2 * std < 0.2 * std < high) + knots:
        yield f"abs{minus(knot)}" if knot else f"abs({name})"
    for knot in [0.0] * (low < -0.2 * std < 0.2 * std < high) + knots[1::2]:
        for rate in (1.5, 4, 10):
            yield f"tanh({rate / std:.3g}*{minus(knot) if knot else name})"
    for rate in (1.5, 2, 2.5, 3, 4, 5, 6):
        yield from (f"{wave}({rate / std:.3g}*{name})" for wave in ("sin", "cos"))


def _candidates(library: Library, points: Tensor) -> Iterator[tuple[list[str], Tensor]]:
    """Groups of terms, as text and as values: higher powers, then shapes times low powers."""
    x, variables = points * library.std + library.mean, library.variables()

    def values(terms: list[str]) -> Tensor:
        columns = torch.stack([evaluate(term, library.names, x) for term in terms])
        return (columns / columns.abs().amax(1, keepdim=True)).float()

    powers = monomial_labels(variables, 5)[:_MOST_MONOMIALS]
    yield powers, values(powers)
    factors = monomial_labels(variables, 2 if len(variables) < 4 else 1)
    for name, column in zip(library.quoted_names(), x.T, strict=True):
        shapes = list(_shapes(name, column))
        own = values(shapes)
        for factor, times in zip(factors, values(factors), strict=True):
            terms = [f"{factor}*{shape}".replace("*1/", "/").removeprefix("1*") for shape in shapes]
            yield terms, own * times


def missing_terms(solution: Solution, points: Tensor, count: int) -> list[str]:
    """The terms that would most lower what is unexplained, each given those before it.

    This is a score test (Kleibergen, 2005). The points are reweighted so that the present field is
    stationary on them, or a term could gain merely by adding noise to the tests.
    """
    points, waves = points[:_MOST_ROWS], solution.waves
    slopes, field = waves.slopes(points), solution(points)
    rates = waves.rates(slopes, field)
    whiten = whitener(gram(rates) + RIDGE * waves.overlaps(slopes) / points.shape[1]).float()
    residual = whiten @ rates.mean(0)
    weighted = slopes * (1 - rates @ (whiten.T @ residual))[:, None] / len(points)
    mixers = whiten * waves.doubled.T[:, None].float()

    def columns(values: Tensor) -> Tensor:
        return (mixers @ (values @ weighted).T).permute(1, 2, 0).flatten(1)

    terms, groups = zip(*_candidates(solution.library, points), strict=True)
    names = [term for group in terms for term in group]
    offered = torch.cat([columns(values.nan_to_num(0, 0, 0)) for values in groups], 1).double()
    held = columns(solution.basis(solution.library(points)).T.float()).double()
    known = torch.linalg.svd(held, full_matrices=False).U[:, :-1]  # the last is the field itself
    floor, residual, found = 1e-7 * offered.square().sum(0), residual.double(), []
    for _ in range(count):
        offered -= known @ (known.T @ offered)
        best = int(((residual @ offered) ** 2 / (offered.square().sum(0) + floor + 1e-30)).argmax())
        known = offered[:, best, None] / offered[:, best].norm()
        found.append(names[best // points.shape[1]])
    return list(dict.fromkeys(found))
