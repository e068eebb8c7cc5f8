"""From unordered points to sparse equations, with no setting left to the user."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from eqflow_core._runtime import generator, keep_freed_memory, progress
from eqflow_core.fitting.checks import slowest_rate
from eqflow_core.fitting.equations.library import Library
from eqflow_core.fitting.equations.sparse import PRICE, Coefficients, estimate, select
from eqflow_core.fitting.equations.weak_form import Solution, fair_moments, solve, unexplained
from eqflow_core.fitting.waves import Waves
from eqflow_core.metrics import similarity

MOST_COLUMNS = 10
BANDWIDTHS = (1.5, 4.0)
# Rare, fast excursions leave even true equations with a little unexplained on a finite sample.
_TOLERATED = 0.1
_HIGHEST_DEGREE = 5
_MOST_UNKNOWNS = 300  # above degree 2
_SEARCH_ROWS = 25_000
# With many points, transients and the method's own biases are significant too. So a term must also
# remove this much of what is unexplained.
_LEAST_SHARE = 0.006
_CLEARLY_WIDER = 1.4


@dataclass(frozen=True)
class Trial:
    """One degree, at the bandwidth that does best on held-out points."""

    degree: int
    bandwidth: float
    unexplained: float
    error: float


@dataclass(frozen=True)
class Recovery:
    """Equations for standardised points, of unit speed, and the evidence for them.

    Arguments:
        library: The terms.
        coefficients: Each of shape ``(d, terms)``.
        trials: The degrees that were tried.
        chosen: The one that was kept.
        noise: The estimated noise, as a share of each column's spread.
        agreement: The least cosine between this field and those refitted to each half.
        slowest_rate: See :func:`~eqflow_core.fitting.checks.slowest_rate`.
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
    slowest_rate: float
    steepness: float
    contraction: float
    held_out: tuple[Tensor, Tensor]


def recover(points: Tensor, library: Library, seed: int, label: str | None = None) -> Recovery:
    """The simplest equations that hold on held-out points.

    Arguments:
        points: Standardised and shuffled, in float64, shape ``(n, d)``.
        library: The variables and any extra terms. Its degree is chosen here.
        seed: Seeds the waves and the bootstrap.
        label: Names the progress bar.
    """
    rng, dim, sample = generator(seed, "equations"), points.shape[1], points[:_SEARCH_ROWS]
    keep_freed_memory()
    trials = _search(sample, library, rng, label)
    least = max(min(trial.unexplained for trial in trials), 0)
    chosen = next(t for t in trials if t.unexplained <= 2 * least + 4 * t.error)

    library = replace(library, degree=chosen.degree)
    solution = _solve(points, library, chosen.bandwidth, rng)
    found = _coefficients(points, solution, chosen.bandwidth, rng)
    found = found.spread_over(solution.basis.kept, dim, len(library))

    velocities = library(sample) @ found.value.T
    halves = [_solve(half, library, chosen.bandwidth, rng)(sample) for half in sample.chunk(2)]
    steps = 1e-5 * torch.eye(dim, dtype=points.dtype)
    jacobians = (
        torch.stack([library(sample + h) @ found.value.T - velocities for h in steps]) / 1e-5
    )
    steepness = float(jacobians.square().nanmean(1).sum().sqrt())
    divergence = float(jacobians.nanmean(1).trace())
    return Recovery(
        library,
        # On an attractor, volumes shrink with time. That is the best guess at its direction.
        found.times(1 if divergence <= 0 else -1),
        trials,
        chosen,
        solution.variances.sqrt(),
        float(similarity(velocities[None], torch.stack(halves)).min()),
        slowest_rate(sample, velocities, rng),
        steepness,
        abs(divergence) / max(steepness, 1e-9),
        (sample.chunk(2)[1], halves[0].chunk(2)[1]),
    )


def _search(
    points: Tensor, library: Library, rng: torch.Generator, label: str | None
) -> list[Trial]:
    """Raise the degree until a field is stationary on the held-out quarter of the points."""
    held, training = points.tensor_split([len(points) // 4])
    examiners = [Waves.draw(held, _pairs(held, 0), width, rng) for width in BANDWIDTHS]
    trials: list[Trial] = []
    for degree in progress(_HIGHEST_DEGREE + 1, label, start=1):
        library = replace(library, degree=degree)
        unknowns = len(library) * points.shape[1]
        if trials and (8 * unknowns > len(training) or (degree > 2 and unknowns > _MOST_UNKNOWNS)):
            break
        solutions = [_solve(training, library, width, rng) for width in BANDWIDTHS]
        faults = [max(unexplained(s, held, waves) for waves in examiners) for s in solutions]
        (coarse, error), (fine, _) = faults
        best = int(fine <= coarse + 2 * error)  # finer waves see more, unless they do clearly worse
        trials.append(Trial(degree, BANDWIDTHS[best], *faults[best]))
        before, now = ([1.0] + [trial.unexplained for trial in trials])[-2:]
        if now <= 4 * trials[-1].error or before <= min(_TOLERATED, 2 * now):
            break
    return trials


def _pairs(points: Tensor, unknowns: int) -> int:
    """Enough waves to outnumber the unknowns, but few enough to weigh from the points."""
    return max(min(max(200, unknowns), len(points) // 16), points.shape[1])


def _waves(points: Tensor, library: Library, bandwidth: float, rng: torch.Generator) -> Waves:
    sample, unknowns = points[:_SEARCH_ROWS], len(library) * points.shape[1]
    return Waves.draw(sample, max(_pairs(sample, unknowns), unknowns * 2 // 3), bandwidth, rng)


def _solve(points: Tensor, library: Library, bandwidth: float, rng: torch.Generator) -> Solution:
    waves = _waves(points, library, bandwidth, rng)
    return solve(points, library, waves, _SEARCH_ROWS, _price(points))


def _coefficients(
    points: Tensor, solution: Solution, bandwidth: float, rng: torch.Generator
) -> Coefficients:
    """Fit the selected terms. Coarse waves are less biased, so finer ones must be clearly sharper."""
    embedding = solution.basis.embedding(points.shape[1])
    terms = select(solution.moments, embedding, _price(points))

    def at(width: float) -> Coefficients:
        waves = _waves(points, solution.library, width, rng)
        return estimate(fair_moments(solution, points, waves, _SEARCH_ROWS), embedding, terms, rng)

    coarse = at(BANDWIDTHS[0])
    if bandwidth == BANDWIDTHS[0]:
        return coarse
    fine = at(bandwidth)
    widening = ((coarse.high - coarse.low) / (fine.high - fine.low))[terms].nanmedian()
    return fine if widening > _CLEARLY_WIDER else coarse


def _price(points: Tensor) -> float:
    return max(PRICE, _LEAST_SHARE * len(points))
