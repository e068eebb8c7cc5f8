"""Try libraries of terms, from the simplest up, and judge each on held-out points."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from eqflow_core.runtime import Field, generator, progress
from eqflow_fit.methods.checks import leak
from eqflow_fit.methods.equations.library import Library
from eqflow_fit.methods.equations.pursuit import missing_terms
from eqflow_fit.methods.equations.weak_form import Solution, draw_waves, solve, unexplained
from eqflow_fit.methods.waves import Waves

BANDWIDTHS = (1.5, 4.0)
GOOD = 0.015  # rare, fast excursions leave even true equations with a little fault
_HIGHEST_DEGREE = 5
_MOST_UNKNOWNS = 300  # above degree 2
_FEWEST_TO_PURSUE = 2_000
_PURSUIT_BANDWIDTH, _ROUNDS, _TERMS_A_ROUND = 3.0, 5, 4


@dataclass(frozen=True)
class Trial:
    """A solution, and how it does on held-out points.

    Arguments:
        unexplained: See :func:`~eqflow_fit.methods.equations.weak_form.unexplained`.
        error: The standard error of that.
        fault: That over the share of points that move, plus the squared leak. The first sees errors
            where the flow is slow, and the second where it is fast.
        pursued: Whether the search added terms of its own.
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


def _is_settled(first: Trial, best: Trial) -> bool:
    """Whether polynomials were nearly right, and more terms have hardly helped."""
    return not first.pursued and first.fault < min(5 * GOOD, 1.5 * best.fault)


class Search:
    """Trials on three quarters of some points, judged on the rest."""

    def __init__(self, points: Tensor, rng: torch.Generator) -> None:
        self.held, self.training = points.tensor_split([len(points) // 4])
        self.rng, self.examiner = rng, draw_waves(self.held, 0, 2.0, rng)

    def run(
        self, library: Library, label: str | None, circling: Callable[[], Field] | None
    ) -> list[Trial]:
        """Raise the degree. Failing that, given a ``circling`` flow, add terms to it and to the best."""
        can_pursue, trials = len(self.training) >= _FEWEST_TO_PURSUE, list[Trial]()
        for degree in progress(4 if can_pursue else _HIGHEST_DEGREE + 1, label, start=1):
            library = replace(library, degree=degree)
            unknowns = len(library) * self.held.shape[1]
            too_many = 8 * unknowns > len(self.training) or (
                degree > 2 and unknowns > _MOST_UNKNOWNS
            )
            if trials and too_many:
                break
            for bandwidth in BANDWIDTHS[:1] if can_pursue and degree == 1 else BANDWIDTHS[::-1]:
                trials.append(self._trial(library, bandwidth))
                if trials[-1].is_good:
                    return trials
        if can_pursue and circling:
            first = min(trials, key=lambda trial: trial.fault)
            trials += self._pursue(first, label)
            best = min(trials, key=lambda trial: trial.fault)
            if not (best.is_good or _is_settled(first, best)):
                first = self._trial(replace(library, degree=2), _PURSUIT_BANDWIDTH, circling())
                trials += self._pursue(first, label)
        return trials

    def _pursue(self, best: Trial, label: str | None) -> list[Trial]:
        trials, first, last = [], best, best
        for done in progress(_ROUNDS, label and "other terms"):
            solution = last.solution
            extra = [
                *solution.used_extra(),
                *missing_terms(solution, self.training, _TERMS_A_ROUND),
            ]
            library = replace(solution.library, extra=list(dict.fromkeys(extra)))
            trials.append(last := self._trial(library, _PURSUIT_BANDWIDTH, solution))
            best = min(best, last, key=lambda trial: trial.fault)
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
        waves: Waves = draw_waves(self.training, len(library), bandwidth, self.rng)
        solution = solve(self.training, library, waves, start, pursued)
        share, error = unexplained(solution, self.held, self.examiner)
        velocities = solution(self.held).nan_to_num(0, 0, 0)
        squares = velocities.square().sum(1)
        moving = float((squares / (squares + 0.01 * squares.mean())).mean())
        measured, chance = leak(self.held, velocities, generator("leak"))
        fault = max(share, 0) / moving + max(measured**2 - 1.3 * chance**2, 0)
        fault += 0.5 * max(
            chance**2 - 0.1, 0
        )  # a field that rests on a few points cannot be tested
        return Trial(solution, bandwidth, share, error, fault, pursued)
