r"""Systems that noise kicks as they move: the stationary Fokker-Planck equation in weak form.

For :math:`dx = b\,dt + \sqrt{2D}\,dW` with a diagonal :math:`D`, every test function has

.. math:: E[b \cdot \nabla \varphi + D : \nabla^2 \varphi] = 0

This is linear in :math:`b` and :math:`D` together, and :math:`D \ge 0` sets the direction of time.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from eqflow_fit.methods import criteria
from eqflow_fit.methods.equations.library import Basis, Library
from eqflow_fit.methods.equations.search import GOOD, Search, Trial
from eqflow_fit.methods.equations.sparse import PRICE, Moments, estimate, select, sparse_field
from eqflow_fit.methods.equations.weak_form import (
    MOST_ROWS,
    draw_waves,
    fair_weights,
    price_of_a_term,
)
from eqflow_fit.methods.findings import Coefficients
from eqflow_fit.methods.polynomials import monomial_values
from eqflow_fit.methods.waves import (
    BLOCKS,
    RIDGE,
    Waves,
    coverage,
    gram,
    quarter_period,
    steady_growth,
    whitener,
)

_ROUNDS = 3
_PRICE_FACTOR = 2  # noise makes long tails, where a false term gains more easily
DRIVEN_BANDWIDTH = 2.5
_FEWEST_ROWS = 750


@dataclass(frozen=True)
class Diffusion:
    """A sparse drift and its noise, with the weighted moments behind them.

    Arguments:
        theta: The drift's coefficients in the ``basis``, of unit norm, and then the diagonal of D.
        terms: The entries of the same, in the library, that are not zero.
    """

    library: Library
    basis: Basis
    theta: Tensor
    moments: Moments
    terms: list[int]

    def __call__(self, points: Tensor) -> Tensor:
        """The drift at standardised points."""
        dim = points.shape[1]
        return self.basis(self.library(points)) @ self.theta[:-dim].view(dim, -1).T

    @property
    def spread(self) -> Tensor:
        """The diagonal of D."""
        return self.theta[-len(self.library.names) :]

    @property
    def drift_terms(self) -> list[int]:
        """Those of the ``terms`` that belong to the drift."""
        return [term for term in self.terms if term < len(self.theta) - len(self.spread)]

    @property
    def runner_up(self) -> float:
        """The misfit of the library's best other drift, over that of its best. 1 means as good."""
        first, second = self.moments.misfits()[:2].tolist()
        return second / max(first, 1)

    def irreversibility(self, points: Tensor) -> float:
        r"""The share of the motion that would look different backwards: 0 at equilibrium.

        It is the skew part of :math:`E[f \, b \cdot \nabla g + f D : \nabla^2 g]`, for quadratics.
        """

        def values(x: Tensor) -> Tensor:
            return torch.stack(monomial_values(x, 2)[1:], 1)

        # Central differences are exact for quadratics, whatever the step.
        drift, kicks, here = self(points), self.spread.clamp(min=0).sqrt().diag(), values(points)
        rates = (values(points + drift) - values(points - drift)) / 2
        rates += sum(values(points + kick) + values(points - kick) - 2 * here for kick in kicks)
        whiten = whitener(gram(here := here - here.mean(0)) + 0.01 * torch.eye(here.shape[1]))
        pairs = whiten @ here.T @ rates @ whiten.T
        return float((pairs - pairs.T).norm() / (2 * pairs.norm()))

    def coefficients(self, rng: torch.Generator) -> tuple[Coefficients, Coefficients]:
        """Of the drift, shape ``(d, terms)``, and of the diagonal of D."""
        dim = len(self.spread)
        embedding = _embedding(self.basis, dim)
        found = estimate(self.moments, embedding, self.terms, rng)
        best = embedding @ found.value
        found = found.times(best[-dim:].sum().sign() / best[:-dim].norm())
        drift, spread = (
            Coefficients(*(each[part] for each in vars(found).values()))
            for part in (slice(-dim), slice(-dim, None))
        )
        return drift.spread_over(self.basis.kept, dim, len(self.library)), spread


def _embedding(basis: Basis, dim: int) -> Tensor:
    return torch.block_diag(basis.embedding(dim), torch.eye(dim, dtype=torch.float64))


def _with_positive_noise(theta: Tensor, dim: int) -> Tensor:
    return theta / theta[:-dim].norm() * (-1 if theta[-dim:].sum() < 0 else 1)


def solve_driven(points: Tensor, library: Library, waves: Waves) -> Diffusion:
    """Find the drift and D, weighting the tests by their noise under the last estimate."""
    sample, dim = points[:MOST_ROWS], points.shape[1]
    basis, slopes, omega = Basis.of(library(sample)), waves.slopes(sample), waves.doubled.float()

    def totals(rows: Tensor, weights: Tensor) -> Tensor:
        scaled = waves.slopes(rows) * weights[:, None]
        drift = omega[:, :, None] * (scaled.T @ basis(library(rows)).float())[:, None]
        return torch.cat([drift.flatten(1), omega**2 * quarter_period(scaled.sum(0))[:, None]], 1)

    def averaged(weights: Tensor) -> Tensor:
        parts = zip(points.tensor_split(BLOCKS), weights.tensor_split(BLOCKS), strict=True)
        sums = (map(totals, rows.split(4_096), each.split(4_096)) for rows, each in parts)
        return torch.stack([torch.stack([*each]).sum(0) for each in sums], 1) * BLOCKS / len(points)

    def weighted(whiten: Tensor, means: Tensor) -> Moments:
        mixed = whiten.float() @ means.flatten(1) * len(points) ** 0.5
        return Moments(mixed.view_as(means).movedim(0, 1).double())

    def reweighed(theta: Tensor, fairly: bool = False) -> Diffusion:
        drift = Diffusion(library, basis, _with_positive_noise(theta, dim), found.moments, [])
        rates = waves.rates(slopes, drift(sample), drift.spread)
        whiten = whitener(gram(rates) + RIDGE * even)
        means = averaged(fair_weights(rates, whiten, len(points))) if fairly else plain
        return replace(drift, moments=weighted(whiten, means))

    plain, even = averaged(torch.ones(len(points))), waves.overlaps(slopes) / dim
    found = Diffusion(library, basis, torch.empty(0), weighted(whitener(even), plain), [])
    for _ in range(_ROUNDS):
        found = reweighed(found.moments.cautious())
    embedding, noises = _embedding(basis, dim), range(len(found.theta) - dim, len(found.theta))

    def selected() -> list[int]:
        return select(
            found.moments, embedding, _PRICE_FACTOR * price_of_a_term(len(points)), free=dim
        )

    found = reweighed(sparse_field(found.moments, embedding, selected()), fairly=True)
    terms = selected()
    while True:  # noise has no negative size
        theta = _with_positive_noise(sparse_field(found.moments, embedding, terms), dim)
        if not (negative := [j for j in noises if j in terms and theta[j] < 0]):
            return replace(found, theta=theta, terms=terms)
        terms = [term for term in terms if term not in negative]


@dataclass(frozen=True)
class DrivenTrial:
    """A drift with its noise, and what it leaves ``unexplained`` in held-out points, with an ``error``."""

    solution: Diffusion
    unexplained: float
    error: float

    @classmethod
    def of(cls, search: Search, library: Library) -> "DrivenTrial":
        """Solve on a search's training points, and test on its held-out ones."""
        waves = draw_waves(
            search.training, len(library), DRIVEN_BANDWIDTH, search.rng.clone_state()
        )
        solution = solve_driven(search.training, library, waves)
        slopes = search.held_waves.slopes(search.held)
        rates = search.held_waves.rates(slopes, solution(search.held), solution.spread)
        return cls(solution, *steady_growth(rates, search.held_waves, slopes))

    @property
    def is_good(self) -> bool:
        """Whether there is little left to gain."""
        return self.unexplained <= GOOD + 3 * self.error

    @property
    def is_partial(self) -> bool:
        """Whether noise spares some variable. Errors of measurement look so, on the most damped ones."""
        drift = self.solution
        return len(drift.terms) - len(drift.drift_terms) < len(drift.spread)

    def beats(self, trial: Trial, rows: int) -> bool:
        """Whether it explains so many held-out ``rows`` clearly better, allowing for its terms."""
        saved = len(trial.solution.terms) - len(self.solution.drift_terms)
        gain = max(trial.unexplained, trial.fault / 2) - self.unexplained
        gain -= 2 * self.error * self.is_partial
        return rows * gain + PRICE / 4 * max(saved, -4) > PRICE / 2


def smallest_driven(search: Search, library: Library) -> DrivenTrial | None:
    """The first library in which a noisy drift holds about as well as in any, if one does."""
    trials, (rows, dim) = [], search.training.shape
    # Higher degrees would imitate the gradient of the log density, which always holds.
    for degree in range(1 if library.extra else 2, 6 if dim == 2 else 4):
        library = replace(library, degree=degree)
        unknowns = dim * len(library)
        if 8 * unknowns <= rows >= _FEWEST_ROWS and (degree < 3 or unknowns <= 150):
            trials.append(DrivenTrial.of(search, library))
            if trials[-1].is_good:
                break
    least = min((max(trial.unexplained, 0) for trial in trials), default=0)
    first = next((t for t in trials if t.unexplained <= 1.5 * least + 2 * t.error), None)
    return first if first and is_driven(first, search) else None


def is_driven(trial: DrivenTrial, search: Search) -> bool:
    """Whether a drift holds, needs its noise, is irreversible, and has orbits that cover the cloud."""
    drift, points = trial.solution, search.training
    return bool(
        trial.unexplained <= criteria.DRIFT_STATIONARY.limit + 3 * trial.error
        and (drift.coefficients(search.rng.clone_state())[1].low > 0).any()
        and drift.irreversibility(points) >= criteria.IRREVERSIBLE.limit
        and coverage(points, drift, drift.spread) >= criteria.COVERAGE.limit
    )
