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

NEGLIGIBLE = 0.2  # of a baseline's error
RULES = {
    "value": "The paper gives a mean, and so do we. The claim is reproduced if the two differ by at most "
    "the paper's standard deviation, or by 0.05 if that is larger. It is partly reproduced within twice "
    "that distance. Where the paper argues that a value is high, any higher value reproduces it.",
    "range": "The paper gives the result of a single trial, and we make many. The claim is reproduced if "
    "at least 5% of our trials reach the paper's value, and partly if the best comes within 0.05 of it.",
    "every flow": "The paper reports that all of its flows, trained on one data set, pass a test. We train "
    "five flows on each of many data sets. The claim is reproduced if all five pass for at least half of "
    "the data sets, and partly if they do for at least 5%.",
    "film": (
        "The creatures' flow contains a random matrix. The authors' video uses one, and we try 24. A "
        "run counts if it ends with at least five intact fireflies, which on our smaller image is as "
        "crowded as the video. The claim is reproduced if at least 5% of the matrices give a run from "
        "noise that counts, and that has the number, speed or alignment seen in the video. It is partly "
        "reproduced if any run that counts, even one that starts with the fireflies already drawn, "
        "reaches two thirds of the video's value and beats chance. To beat chance, a run must be faster "
        "than every run with no flow, or significantly better aligned than random headings, allowing "
        "for the number of runs."
    ),
    "chance": "The claim holds if the measurement is no larger than chance would give, at the 5% level.",
    "share": "The measurement is the share of flows, runs or patterns for which a statement is true. The "
    "claim is reproduced from 95%, and partly from 50%.",
    "control": "The measurement is an error. The claim is reproduced if that error is at most a fifth of "
    "the better baseline's, and partly if it is at most a half.",
    "effect": (
        "The measurement should be positive. The claim is reproduced if it is significantly above zero, "
        "by a one-sided t-test at the 5% level, and also significantly above the runs with no flow "
        "where there are any. It is partly reproduced if it passes only the first of those tests."
    ),
    "exact": "The measurement is the relative error of an identity, in double precision. The claim is "
    "reproduced if that is below 1e-10, while breaking the theorem's condition raises it above 1e-3.",
    "none": (
        "We give no verdict on a measurement that tests none of the paper's claims, or that is fixed by "
        "definition. Table 1's similarity of learned flows to the truth has none, because we judge that "
        "over many data sets instead. A claim about creatures has none if we have too few runs, or if "
        "it fails only on a network with far less training than the authors'. We do judge the patterns "
        "on such networks, because the one with their full training does no better."
    ),
}


@cache
def _paper_values() -> dict[str, list[float]]:
    return tomllib.loads(Path(__file__).with_name("paper_values.toml").read_text("utf-8"))


def paper_value(id: str) -> float:
    """A number that the paper or its authors give."""
    return _paper_values()[id][0]


def _could_miss(trials: int) -> str:
    rarest = 1 - 0.05 ** (1 / trials)
    return (
        f"None of our {trials} trials matches the paper. So few show only that the chance of a match is "
        f"below {rarest:.0%}, at 95% confidence."
    )


@dataclass(frozen=True)
class Claim:
    """A statement, our measurement of it, and the verdict of one of the ``RULES``.

    Attributes:
        n: The number of values behind the mean.
        own: The test or its protocol is ours, so the verdict does not count against the paper.
        why: The evidence, in a sentence.
        limit: For a statistical test that failed, what it could have missed, in a sentence.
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
        return self._judged("value", distance <= 1, distance <= 2)

    def by_range(self, values: Tensor) -> "Claim":
        """Judge the paper's single trial by where it falls among ours."""
        reach, near = int((values >= self.target).sum()), bool(values.max() >= self.target - 0.05)
        return self._judged(
            "range", reach >= self.n / 20, near, "" if reach else _could_miss(self.n)
        )

    def by_every_flow(self, passed: Tensor) -> "Claim":
        """Judge by the replicates, which are the rows, in which every flow ``passed``."""
        share = float(passed.all(1).double().mean())
        return self._judged("every flow", share >= 0.5, share >= 0.05)

    def by_film(self, reach: int, trials: int, near: bool) -> "Claim":
        """Judge the authors' film by how many of our ``trials`` ``reach`` it, and if any comes ``near``."""
        return self._judged(
            "film", reach >= trials / 20, near, "" if reach else _could_miss(trials)
        )

    def by_chance(self, is_within: bool) -> "Claim":
        """Judge a measurement that should lie within what chance gives."""
        return self._judged("chance", is_within, False)

    def by_share(self) -> "Claim":
        """Judge a share of cases."""
        return self._judged("share", self.measured >= 0.95, self.measured >= 0.5)

    def by_control(self, baseline: float) -> "Claim":
        """Judge an error against that of a baseline, which should do badly."""
        share = self.measured / baseline if baseline > 0 else math.inf
        return self._judged("control", share <= NEGLIGIBLE, share <= 0.5)

    def by_t_tests(self, values: Tensor, still: Tensor | None = None, tries: int = 1) -> "Claim":
        """Judge independent values, the best of ``tries`` sets, against zero and runs with no flow."""
        if len(values) < 2 or values.std() == 0 or (still is not None and len(still) < 2):
            return self._judged("effect", False, False, "There are too few runs for a test.")
        p = scipy.stats.ttest_1samp(values, 0, alternative="greater").pvalue
        above_zero = tries * p < 0.05
        above_still = still is None or tries * p_greater(values, still) < 0.05
        limit = f"A gain of less than {detectable(values, still):.2f} could have gone undetected."
        return self._judged("effect", above_zero and above_still, above_zero, limit)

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
    fewest = min(map(len, samples))
    error = sum(float(sample.var()) / len(sample) for sample in samples) ** 0.5
    return float(error * scipy.stats.t.ppf([0.95, 0.8], fewest - 1).sum())


def collect(study: Study, *claims: Claim) -> dict[str, Claim]:
    """Claims by id. Under the smoke profile none is judged."""
    if study.settings.profile == "smoke":
        claims = tuple(replace(claim, verdict=NOT_JUDGED, limit="") for claim in claims)
    return {claim.id: claim for claim in claims}
