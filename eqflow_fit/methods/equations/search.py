"""Try libraries of terms, from the simplest up, and judge each on held-out points."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from eqflow_core.runtime import Field, generator, progress
from eqflow_fit.methods import criteria
from eqflow_fit.methods.equations.library import Library, evaluate, quoted
from eqflow_fit.methods.equations.sparse import Coefficients, estimate
from eqflow_fit.methods.equations.weak_form import (
    Solution,
    draw_waves,
    fair_moments,
    solve,
    unexplained,
)
from eqflow_fit.methods.polynomials import monomial_labels
from eqflow_fit.methods.waves import RIDGE, gram, leak, whitener

BANDWIDTHS = (1.5, 4.0)
GOOD = 0.015  # rare, fast excursions leave even true equations with a little fault
_HIGHEST_DEGREE = 5
_MOST_UNKNOWNS = 300  # above degree 2
_FEWEST_TO_PURSUE = 2_000
_PURSUIT_BANDWIDTH, _ROUNDS, _TERMS_A_ROUND = 3.0, 5, 4
_MOST_SCORED_ROWS = 15_000
_MOST_MONOMIALS = 130
MOST_COLUMNS = 10
# A flow that preserves a smooth density cannot shrink volumes on average. An attractor does.
CONTRACTING = 0.1
_CLEARLY_WIDER = 1.4


@dataclass(frozen=True)
class Trial:
    """A solution, and how it does on held-out points.

    Arguments:
        unexplained: See :func:`~eqflow_fit.methods.equations.weak_form.unexplained`.
        error: The standard error of that.
        fault: That over the share of points that move, plus the squared leak. The first sees errors
            where the flow is slow, and the second where it is fast.
        pursued: Whether the search added terms other than polynomials.
    """

    solution: Solution
    bandwidth: float
    unexplained: float
    error: float
    fault: float
    pursued: bool

    @property
    def is_good(self) -> bool:
        """Whether there is little left to gain."""
        return self.fault <= GOOD + 3 * self.error

    def summary(self) -> dict[str, float]:
        """The numbers alone."""
        numbers = {name: value for name, value in vars(self).items() if name != "solution"}
        return {"degree": self.solution.library.degree} | numbers


def best_of(trials: list[Trial]) -> Trial:
    """The first trial with the least fault."""
    return min(trials, key=lambda trial: trial.fault)


def _is_settled(first: Trial, best: Trial) -> bool:
    """Whether polynomials were nearly right, and more terms have hardly helped."""
    return not first.pursued and first.fault < min(5 * GOOD, 1.5 * best.fault)


class Search:
    """Trials on three quarters of some points, judged on the rest."""

    def __init__(self, points: Tensor, rng: torch.Generator) -> None:
        self.held, self.training = points.tensor_split([len(points) // 4])
        self.rng, self.held_waves = rng, draw_waves(self.held, 0, 2.0, rng)

    def run(
        self, library: Library, label: str | None, ring_start: Callable[[], Field] | None
    ) -> list[Trial]:
        """Raise the degree. Failing that, add terms to the best trial, and then to a flow round a ring."""
        can_pursue, trials = len(self.training) >= _FEWEST_TO_PURSUE, list[Trial]()
        for degree in progress(4 if can_pursue else _HIGHEST_DEGREE + 1, label, start=1):
            library = replace(library, degree=degree)
            unknowns = len(library) * self.held.shape[1]
            too_many = degree > 2 and unknowns > _MOST_UNKNOWNS
            if trials and (too_many or 8 * unknowns > len(self.training)):
                break
            for bandwidth in BANDWIDTHS[:1] if can_pursue and degree == 1 else BANDWIDTHS[::-1]:
                trials.append(self._trial(library, bandwidth))
                if trials[-1].is_good:
                    return trials
        if can_pursue and ring_start:
            first = best_of(trials)
            trials += self._pursue(first, label)
            best = best_of(trials)
            if not (best.is_good or _is_settled(first, best)):
                first = self._trial(replace(library, degree=2), _PURSUIT_BANDWIDTH, ring_start())
                trials += self._pursue(first, label)
        return trials

    def _pursue(self, best: Trial, label: str | None) -> list[Trial]:
        trials, first, last = [], best, best
        for done in progress(_ROUNDS, label and "other terms"):
            solution = last.solution
            extra = solution.used_extra() + _missing_terms(solution, self.training, _TERMS_A_ROUND)
            library = replace(solution.library, extra=list(dict.fromkeys(extra)))
            trials.append(last := self._trial(library, _PURSUIT_BANDWIDTH, solution))
            best = best_of([best, last])
            if best.fault <= GOOD or (done and _is_settled(first, best)):
                break
            last = last if last.fault < 1.3 * best.fault + GOOD else best
        return trials

    def starting_from(self, start: Field, library: Library) -> list[Trial]:
        """Trials in one library that begin at a known field, and are free to leave it."""
        return [self._trial(library, width, start, pursued=False) for width in BANDWIDTHS]

    def _trial(
        self, library: Library, bandwidth: float, start: Field | None = None, pursued: bool = True
    ) -> Trial:
        pursued &= start is not None
        waves = draw_waves(self.training, len(library), bandwidth, self.rng)
        solution = solve(self.training, library, waves, start, pursued)
        share, error = unexplained(solution, self.held, self.held_waves)
        velocities = solution(self.held).nan_to_num(0, 0, 0)
        squares = velocities.square().sum(1)
        moving = float((squares / (squares + 0.01 * squares.mean())).mean())
        measured, chance = leak(self.held, velocities, generator("leak"))
        fault = max(share, 0) / moving + max(measured**2 - 1.3 * chance**2, 0)
        # A field that rests on a few points cannot be tested.
        fault += 0.5 * max(chance**2 - 0.1, 0)
        return Trial(solution, bandwidth, share, error, fault, pursued)


def _shapes(name: str, x: Tensor) -> Iterator[str]:
    """Functions of one variable, on the scales of its values ``x``."""
    low, high, std = float(x.min()), float(x.max()), float(x.std())

    def minus(value: float) -> str:
        return f"({name} {'-' if value > 0 else '+'} {abs(value):.{digits}g})"

    digits = 3 + max(0, len(f"{max(abs(low), abs(high)) / std:.0f}") - 1)
    if low > -0.2 * std:  # an amount of something
        for half in (0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4):
            yield f"1/{minus(min(low, 0) - half * std)}"
            yield f"1/({name}^2 + {(half * std) ** 2:.3g})"
    for rate in (1.0, 2, 4, 8, 16):
        yield f"exp({rate / std:.3g}*{minus(high)})"
        yield f"exp({-rate / std:.3g}*{minus(low)})"
    knots = x.quantile(torch.linspace(0.05, 0.95, 13).to(x)).tolist()
    zero = [0.0] if low < -0.2 * std and high > 0.2 * std else []
    for knot in zero + knots:
        yield f"abs{minus(knot)}" if knot else f"abs({name})"
    for knot in zero + knots[1::2]:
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
    for name, column in zip(map(quoted, library.names), x.T, strict=True):
        shapes = list(_shapes(name, column))
        at_points = values(shapes)
        for factor, times in zip(factors, values(factors), strict=True):
            terms = [f"{factor}*{shape}".replace("*1/", "/").removeprefix("1*") for shape in shapes]
            yield terms, at_points * times


def _missing_terms(solution: Solution, points: Tensor, count: int) -> list[str]:
    """The terms that would most lower what is unexplained, each given those before it.

    This is a score test (Kleibergen, 2005). The points are reweighted so that the present field is
    stationary on them, or a term could gain merely by adding noise to the tests.
    """
    points, waves = points[:_MOST_SCORED_ROWS], solution.waves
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


def simplest(trials: list[Trial], terms: Sequence[str]) -> tuple[Trial, Library, list[Trial]]:
    """The simplest trial that holds, the library to refit it in, and all that do about as well."""
    best = best_of(trials)
    as_good = [t for t in trials if t.fault <= 1.5 * best.fault + 2 * t.error]
    allowed = max(criteria.STATIONARY.limit, best.fault)
    chosen = next((t for t in as_good if not t.pursued and t.fault <= allowed), best)
    library = chosen.solution.library
    if chosen.pursued:  # each search finds some of the terms that matter, so pool the best few
        leaders = [trial.solution for trial in sorted(as_good, key=lambda trial: trial.fault)[:4]]
        extra = [*terms, *(term for leader in leaders for term in leader.used_extra())]
        degree = max(leader.library.degree for leader in leaders)
        library = replace(library, degree=degree, extra=list(dict.fromkeys(extra)))
    return chosen, library, as_good


def final_coefficients(
    points: Tensor, solution: Solution, trial: Trial, rng: torch.Generator
) -> Coefficients:
    """Fit the selected terms. Coarse waves are less biased, so finer ones must be clearly sharper."""
    dim, library, terms = points.shape[1], solution.library, solution.terms
    anchor = solution.moments.anchor if trial.pursued else None

    def at(width: float) -> Coefficients:
        moments = fair_moments(solution, points, draw_waves(points, len(library), width, rng))
        return estimate(replace(moments, anchor=anchor), solution.basis.embedding(dim), terms, rng)

    found = at(trial.bandwidth)
    if not trial.pursued and trial.bandwidth != BANDWIDTHS[0]:
        coarse = at(BANDWIDTHS[0])
        widening = ((coarse.high - coarse.low) / (found.high - found.low))[terms].nanmedian()
        found = found if widening > _CLEARLY_WIDER else coarse
    return found.spread_over(solution.basis.kept, dim, len(library))
