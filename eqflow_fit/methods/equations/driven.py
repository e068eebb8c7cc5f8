"""Search for equations that noise drives, and choose between that noise and errors of measurement."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from eqflow_fit.methods import criteria
from eqflow_fit.methods.checks import coverage, steady_growth
from eqflow_fit.methods.equations.diffusion import Diffusion, solve_driven
from eqflow_fit.methods.equations.library import Library
from eqflow_fit.methods.equations.search import GOOD, Search, Trial
from eqflow_fit.methods.equations.sparse import PRICE
from eqflow_fit.methods.equations.weak_form import draw_waves

BANDWIDTH = 2.5
_FEWEST_ROWS = 750


@dataclass(frozen=True)
class DrivenTrial:
    """A drift with its noise, and what it leaves ``unexplained`` in held-out points, with an ``error``."""

    solution: Diffusion
    unexplained: float
    error: float

    @classmethod
    def of(cls, search: Search, library: Library) -> "DrivenTrial":
        """Solve on a search's training points, and judge by its examiner."""
        waves = draw_waves(search.training, len(library), BANDWIDTH, search.rng.clone_state())
        solution, slopes = (
            solve_driven(search.training, library, waves),
            search.examiner.slopes(search.held),
        )
        rates = search.examiner.rates(slopes, solution(search.held), solution.spread)
        return cls(solution, *steady_growth(rates, search.examiner, slopes))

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


def _libraries(search: Search, library: Library) -> Iterator[Library]:
    """Richer ones would imitate the pull up the density, which always holds."""
    rows, dim = search.training.shape
    for degree in range(1 if library.extra else 2, 6 if dim == 2 else 4):
        unknowns = dim * len(own := replace(library, degree=degree))
        if 8 * unknowns <= rows >= _FEWEST_ROWS and (degree < 3 or unknowns <= 150):
            yield own


def smallest_driven(search: Search, library: Library) -> DrivenTrial | None:
    """The first library in which a noisy drift holds about as well as in any, if one does."""
    trials = []
    for own in _libraries(search, library):
        trials.append(DrivenTrial.of(search, own))
        if trials[-1].is_good:
            break
    least = min((max(trial.unexplained, 0) for trial in trials), default=0)
    first = next((t for t in trials if t.unexplained <= 1.5 * least + 2 * t.error), None)
    return first if first and is_driven(first, search) else None


def is_driven(trial: DrivenTrial, search: Search) -> bool:
    """Whether a drift holds, needs its noise, does more than climb the density, and roams the cloud."""
    drift, points = trial.solution, search.training
    return bool(
        trial.unexplained <= criteria.DRIFT_STATIONARY.limit + 3 * trial.error
        and (drift.coefficients(search.rng.clone_state())[1].low > 0).any()
        and drift.irreversibility(points) >= criteria.IRREVERSIBLE.limit
        and coverage(points, drift, drift.spread) >= criteria.COVERAGE.limit
    )
