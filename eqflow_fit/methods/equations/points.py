"""From unordered points to sparse equations, with no setting left to the user."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from eqflow_core.metrics import similarity
from eqflow_core.runtime import Field
from eqflow_fit.methods import criteria
from eqflow_fit.methods.checks import slowest_rate
from eqflow_fit.methods.equations.library import Library
from eqflow_fit.methods.equations.search import BANDWIDTHS, Trial
from eqflow_fit.methods.equations.sparse import Coefficients, estimate
from eqflow_fit.methods.equations.weak_form import (
    MOST_ROWS,
    Solution,
    draw_waves,
    fair_moments,
    solve,
)

MOST_COLUMNS = 10
# A flow that preserves a smooth density cannot shrink volumes on average. An attractor does.
CONTRACTING = 0.1
_CLEARLY_WIDER = 1.4


@dataclass(frozen=True)
class Recovery:
    """Equations for standardised points, of unit speed, and the evidence for them.

    Arguments:
        library: The terms.
        coefficients: Each of shape ``(d, terms)``.
        trials: The libraries that were tried.
        chosen: The one that was kept.
        noise: The estimated error of measurement, as a share of each column's spread.
        agreement: The least cosine between this field and those refitted to each half.
        same_terms: Whether each half gives the same terms too.
        rival: The least cosine between it and any trial that did about as well.
        slowest_rate: See :func:`~eqflow_fit.methods.checks.slowest_rate`.
        steepness: The root mean square of the Jacobian.
        contraction: The mean rate at which volumes shrink, over the steepness.
        held_out: The second half of the points, and the first half's field at them.
    """

    library: Library
    coefficients: Coefficients
    trials: list[Trial]
    chosen: Trial
    noise: Tensor
    agreement: float
    same_terms: bool
    rival: float
    slowest_rate: float
    steepness: float
    contraction: float
    held_out: tuple[Tensor, Tensor]


def recover(
    points: Tensor, library: Library, trials: list[Trial], rng: torch.Generator
) -> Recovery:
    """The simplest of some trials that hold on held-out points, fitted again to all.

    Arguments:
        points: Standardised and shuffled, in float64, shape ``(n, d)``.
        library: The variables and the user's terms.
        trials: Those of a :class:`~eqflow_fit.methods.equations.search.Search`.
        rng: Draws the waves and the bootstrap.
    """
    dim, sample = points.shape[1], points[:MOST_ROWS]
    best = min(trials, key=lambda trial: trial.fault)
    as_good = [t for t in trials if t.fault <= 1.5 * best.fault + 2 * t.error]
    chosen = next(
        (
            t
            for t in as_good
            if not t.pursued and t.fault <= max(criteria.STATIONARY.limit, best.fault)
        ),
        best,
    )
    asked, library = library.extra, chosen.solution.library
    if chosen.pursued:  # each search finds some of the terms that matter, so pool the best few
        leaders = [trial.solution for trial in sorted(as_good, key=lambda trial: trial.fault)[:4]]
        extra = [*asked, *(term for leader in leaders for term in leader.used_extra())]
        degree = max(leader.library.degree for leader in leaders)
        library = replace(library, degree=degree, extra=list(dict.fromkeys(extra)))

    def refit(rows: Tensor, start: Field | None) -> Solution:
        waves = draw_waves(rows, len(library), chosen.bandwidth, rng)
        return solve(rows, library, waves, start, chosen.pursued)

    solution = refit(points, chosen.solution)
    found = _coefficients(points, solution, chosen, rng)
    found = found.spread_over(solution.basis.kept, dim, len(library))
    velocities = library(sample) @ found.value.T
    steps = 1e-5 * torch.eye(dim, dtype=points.dtype)
    jacobians = (
        torch.stack([library(sample + h) @ found.value.T - velocities for h in steps]) / 1e-5
    )
    steepness = float(jacobians.square().nanmean(1).sum().sqrt())
    divergence = float(jacobians.nanmean(1).trace())
    contraction = abs(divergence) / max(steepness, 1e-9)

    # A broad cloud has many flows, which only a fresh start can reveal. On an attractor, or where
    # it took a long search to find any, a fresh start may simply miss.
    start = solution if contraction >= CONTRACTING or chosen.pursued else None
    refitted = [refit(half, start) for half in sample.chunk(2)]
    halves = torch.stack([each(sample) for each in refitted])
    rivals = torch.stack([trial.solution(sample) for trial in as_good])
    return Recovery(
        library,
        # On an attractor, volumes shrink with time. That is the best guess at its direction.
        found.times(1 if divergence <= 0 else -1),
        trials,
        chosen,
        solution.variances.sqrt(),
        float(similarity(velocities[None], halves).min()),
        all(each.terms == solution.terms for each in refitted),
        float(similarity(velocities[None], rivals).min()),
        slowest_rate(sample, velocities, rng),
        steepness,
        contraction,
        (sample.chunk(2)[1], halves[0].chunk(2)[1]),
    )


def _coefficients(
    points: Tensor, solution: Solution, trial: Trial, rng: torch.Generator
) -> Coefficients:
    """Fit the selected terms. Coarse waves are less biased, so finer ones must be clearly sharper."""
    embedding, terms = solution.basis.embedding(points.shape[1]), solution.terms

    def at(width: float) -> Coefficients:
        moments = fair_moments(
            solution, points, draw_waves(points, len(solution.library), width, rng)
        )
        anchor = solution.moments.anchor if trial.pursued else None
        return estimate(replace(moments, anchor=anchor), embedding, terms, rng)

    fine = at(trial.bandwidth)
    if trial.pursued or trial.bandwidth == BANDWIDTHS[0]:
        return fine
    coarse = at(BANDWIDTHS[0])
    widening = ((coarse.high - coarse.low) / (fine.high - fine.low))[terms].nanmedian()
    return fine if widening > _CLEARLY_WIDER else coarse
