"""Claims, and the rules that turn a measurement into a verdict."""

import math
import tomllib
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import scipy  # which loads the slow `stats` only on first use
from torch import Tensor

from eqflow_companion.chapters.main_claims import (
    CONTROLS,
    NOT_JUDGED,
    NOT_REPRODUCED,
    PARTLY,
    REPRODUCED,
)
from eqflow_companion.profiles.study import Study

RULES = {
    "value": "Reproduced if our mean lies within a tolerance of the paper's, and partly within "
    "twice that. The tolerance is the paper's standard deviation, but at least 0.05. Where the "
    "paper argues that a value is high, any higher one reproduces it.",
    "range": "The paper's value is one draw, and we make many. Reproduced if at least a twentieth "
    "of ours reach it, and partly if the best comes within 0.05.",
    "whole draws": "The paper reports that all of its flows, on one draw of data and score, pass a test. "
    "We make many draws with a few flows each. Since a few pass more easily than all, it is reproduced "
    "only if every flow passes in at least half of our draws, and partly if in a twentieth.",
    "film": "The authors' film shows one random matrix K, and we draw 24. A run counts if it ends with "
    "five intact fireflies, which is as crowded as their film. Reproduced if at least a twentieth of "
    "the matrices, run from noise, count and reach the value in the film. Partly if any run that counts, "
    "from noise or from placed fireflies, reaches two thirds of it and passes the control. For speed "
    "that is the fastest run with K = 0. For polar order it is what independent headings would "
    "pass, in any of those runs, one time in twenty.",
    "chance": "The measurement should be no more than chance gives. It holds unless independent values "
    "would pass it less than one time in twenty.",
    "share": "The measurement is the share of models, runs or creatures for which the statement "
    "holds. Reproduced from 0.95, and partly from 0.5.",
    "control": "The measurement is an error. Reproduced if it is at most a fifth of the smallest "
    "error among the controls, and partly if it is at most a half.",
    "effect": "The measurement is an excess over a null model. Reproduced if "
    "one-sided tests at the 5% level put it above zero and above that of runs with no flow, and "
    "partly if only above zero.",
    "exact": "The measurement is a relative error in float64. Reproduced if it is below 1e-10 "
    "while a control that breaks the theorem's condition is above 1e-3.",
    "none": "Not judged: a baseline, a value fixed by definition, or a result beyond the paper. Under "
    "any rule, a claim about creatures is not judged on too few runs, or where only our short training "
    "fails and the authors' has not been run on those creatures. Its row says which.",
}


@cache
def _paper_values() -> dict[str, list[float]]:
    return tomllib.loads(Path(__file__).with_name("paper_values.toml").read_text("utf-8"))


@dataclass(frozen=True)
class Claim:
    """A statement, our measurement of it, and the verdict of one of the ``RULES``.

    Attributes:
        n: The number of values behind the mean.
        own: The test or its protocol is ours, so the verdict does not count against the paper.
        why: The evidence, in a sentence.
        limit: For a verdict that is not "reproduced", the smallest effect that the test can see.
    """

    id: str
    statement: str
    measured: float
    spread: float
    paper: float | None = None
    paper_spread: float | None = None
    rule: str = "none"
    verdict: str = NOT_JUDGED
    n: int = 1
    own: bool = False
    why: str = ""
    limit: str = ""

    @classmethod
    def measure(cls, id: str, statement: str, values: Tensor, paper_id: str = "") -> "Claim":
        """The mean and standard deviation of ``values``, beside the paper's value if any.

        Booleans give the share that are true, with no spread.
        """
        is_share, values = not values.is_floating_point(), values.double().flatten()
        spread = 0.0 if is_share or len(values) < 2 else values.std()
        paper = _paper_values()[paper_id] if paper_id else _paper_values().get(id, [])
        paper_mean, paper_spread = [*paper, None, None][:2]
        # Rounding hides the last bits, which depend on the number of threads.
        mean, spread = float(f"{values.mean():.5g}"), float(f"{spread:.5g}")
        return cls(id, statement, mean, spread, paper_mean, paper_spread, n=len(values))

    @classmethod
    def from_json(cls, id: str, entry: dict[str, Any]) -> "Claim":
        """The reverse of :meth:`as_json`."""
        undefined: dict[str, Any] = {
            k: math.nan for k in ("measured", "spread") if entry[k] is None
        }
        kept = {k: v for k, v in entry.items() if k not in ("main", "control")}
        return cls(id, **kept | undefined)

    def as_own(self, own: bool = True) -> "Claim":
        """Mark a test as ours."""
        return replace(self, own=own)

    def because(self, why: str) -> "Claim":
        """Add the evidence."""
        return replace(self, why=why)

    def unjudged(self, reason: str) -> "Claim":
        """Withhold the verdict, and keep the measurement."""
        return replace(self, verdict=NOT_JUDGED, limit="", why=f"{reason} {self.why}".strip())

    def by_value(self, higher_is_better: bool = False) -> "Claim":
        """Judge by the distance from the paper's value."""
        tolerance, short = max(self.paper_spread or 0, 0.05), self.target - self.measured
        distance = (short if higher_is_better else abs(short)) / tolerance
        limit = f"a difference of {tolerance:.2f}"
        return self._judged("value", distance <= 1, distance <= 2, limit)

    def by_range(self, values: Tensor) -> "Claim":
        """Judge the paper's single draw by where it falls among ours."""
        reach = int((values >= self.target).sum())
        why = (
            f"{reach} of {self.n} reach the paper's {self.target:g}; "
            f"they run from {values.min():.2f} to {values.max():.2f}."
        )
        limit = f"a value that turns up {1 - 0.05 ** (1 / self.n):.0%} of the time"
        near = bool(values.max() >= self.target - 0.05)
        return self._judged("range", reach >= self.n / 20, near, limit).because(why)

    def by_whole_draws(self, passed: Tensor) -> "Claim":
        """Judge by the draws, which are the rows, in which every flow ``passed``."""
        whole = float(passed.all(1).double().mean())
        limit = f"a kind of draw that turns up {1 - 0.05 ** (1 / self.n):.0%} of the time"
        return self._judged("whole draws", whole >= 0.5, whole >= 0.05, limit)

    def by_film(self, reach: int, draws: int, near: bool) -> "Claim":
        """Judge the authors' film by how many of our ``draws`` ``reach`` it, and if any comes ``near``."""
        limit = f"a kind of matrix that turns up {1 - 0.05 ** (1 / draws):.0%} of the time"
        return self._judged("film", reach >= draws / 20, near, limit)

    def by_chance(self, is_within: bool) -> "Claim":
        """Judge a measurement that should lie within what chance gives."""
        return self._judged("chance", is_within, False)

    def by_share(self) -> "Claim":
        """Judge a share of cases."""
        failures = self.n // 20 + 1  # the fewest that take the share below 0.95
        limit = f"{failures} failure{'s' * (failures > 1)} in {self.n}"
        return self._judged("share", self.measured >= 0.95, self.measured >= 0.5, limit)

    def by_control(self, *controls: float) -> "Claim":
        """Judge an error against the errors of controls that should do badly."""
        best = min(controls)
        limit = f"an error of {best / 2:.2g} or less"
        return self._judged("control", self.measured <= best / 5, self.measured <= best / 2, limit)

    def by_effect(self, p_above_zero: float, p_above_control: float, smallest: float) -> "Claim":
        """Judge an excess over a null model, by the p-values of two tests."""
        real = p_above_zero < 0.05
        limit = f"an excess of {smallest:.2f}" if math.isfinite(smallest) else "none"
        return self._judged("effect", real and p_above_control < 0.05, real, limit)

    def by_t_tests(self, values: Tensor, still: Tensor | None = None, tries: int = 1) -> "Claim":
        """:meth:`by_effect` on independent values, the best of ``tries`` sets, and a control's."""
        if len(values) < 2 or values.std() == 0 or (still is not None and len(still) < 2):
            return self.by_effect(1.0, 1.0, math.inf)
        above_zero = scipy.stats.ttest_1samp(values, 0, alternative="greater").pvalue
        above_still = above_zero if still is None else p_greater(values, still)
        return self.by_effect(tries * above_zero, tries * above_still, detectable(values, still))

    def by_exactness(self, control: float) -> "Claim":
        """Judge an identity that should hold to rounding error."""
        return self._judged("exact", self.measured < 1e-10 and control > 1e-3, False)

    @property
    def target(self) -> float:
        """The paper's value, for a rule that cannot do without it."""
        if self.paper is None:
            raise ValueError(f"paper_values.toml has no value for {self.id}. Add it there.")
        return self.paper

    def _judged(self, rule: str, fully: bool, partly: bool, limit: str = "") -> "Claim":
        verdict = REPRODUCED if fully else PARTLY if partly else NOT_REPRODUCED
        return replace(self, rule=rule, verdict=verdict, limit="" if fully else limit)

    def as_json(self) -> dict[str, Any]:
        """The entry of ``results.json``. A measurement that is not finite becomes null."""
        return {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in vars(self).items()
            if name != "id"
        } | {"main": self.id in CONTROLS, "control": CONTROLS.get(self.id)}


def p_greater(values: Tensor, control: Tensor) -> float:
    """The p-value of Welch's one-sided test, or 1 if either sample is too small."""
    if min(len(values), len(control)) < 2:
        return 1.0
    return float(
        scipy.stats.ttest_ind(values, control, equal_var=False, alternative="greater").pvalue
    )


def detectable(values: Tensor, control: Tensor | None = None) -> float:
    """The excess that a one-sided t-test at the 5% level would find four times in five."""
    samples = [values] if control is None else [values, control]
    if (fewest := min(map(len, samples))) < 2:
        return math.inf
    error = sum(float(sample.var()) / len(sample) for sample in samples) ** 0.5
    return float(error * scipy.stats.t.ppf([0.95, 0.8], fewest - 1).sum())


def collect(study: Study, *claims: Claim) -> dict[str, Claim]:
    """Claims by id. Under the smoke profile none is judged."""
    if study.settings.profile == "smoke":
        claims = tuple(replace(claim, verdict=NOT_JUDGED, limit="") for claim in claims)
    return {claim.id: claim for claim in claims}
