"""Claims, and the rules that turn a measurement into a verdict."""

import math
import tomllib
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from torch import Tensor

from eqflow_companion.store.study import Study

REPRODUCED, PARTLY, NOT_REPRODUCED = "reproduced", "partly", "not reproduced"
NOT_JUDGED = "not judged"

RULES = {
    "value": "Reproduced if our mean lies within a tolerance of the paper's, and partly within "
    "twice that. The tolerance is the paper's standard deviation, but at least 0.05.",
    "share": "The measurement is the share of models, runs or creatures for which the statement "
    "holds. Reproduced from 0.95, and partly from 0.5.",
    "control": "The measurement is an error. Reproduced if it is at most a fifth of the smallest "
    "error among the controls, and partly if it is at most a half.",
    "effect": "The measurement is an excess over a null model, one for each seed. Reproduced if "
    "one-sided t-tests at the 5% level put it above zero and above that of runs with no flow, and "
    "partly if only above zero.",
    "exact": "The measurement is a relative error in float64. Reproduced if it is below 1e-10 "
    "while a control that breaks the theorem's condition is above 1e-3.",
    "none": "Not judged: a baseline, a value fixed by definition, or a result beyond the paper.",
}


@cache
def _paper_values() -> dict[str, list[float]]:
    return tomllib.loads(Path(__file__).with_name("paper_values.toml").read_text("utf-8"))


@dataclass(frozen=True)
class Claim:
    """A statement, our measurement of it, and the verdict of one of the ``RULES``."""

    id: str
    statement: str
    measured: float
    spread: float
    paper: float | None = None
    paper_spread: float | None = None
    rule: str = "none"
    verdict: str = NOT_JUDGED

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
        return cls(id, statement, mean, spread, paper_mean, paper_spread)

    def by_value(self) -> "Claim":
        """Judge by the distance from the paper's value."""
        if self.paper is None:
            raise ValueError(f"paper_values.toml has no value for {self.id}. Add it there.")
        distance = abs(self.measured - self.paper) / max(self.paper_spread or 0, 0.05)
        return self._judged("value", distance <= 1, distance <= 2)

    def by_share(self) -> "Claim":
        """Judge a share of cases."""
        return self._judged("share", self.measured >= 0.95, self.measured >= 0.5)

    def by_control(self, *controls: float) -> "Claim":
        """Judge an error against the errors of controls that should do badly."""
        best = min(controls)
        return self._judged("control", self.measured <= best / 5, self.measured <= best / 2)

    def by_effect(self, p_above_zero: float, p_above_control: float) -> "Claim":
        """Judge an excess over a null model, by the p-values of two tests."""
        real = p_above_zero < 0.05
        return self._judged("effect", real and p_above_control < 0.05, real)

    def by_exactness(self, control: float) -> "Claim":
        """Judge an identity that should hold to rounding error."""
        return self._judged("exact", self.measured < 1e-10 and control > 1e-3, False)

    def _judged(self, rule: str, fully: bool, partly: bool) -> "Claim":
        verdict = REPRODUCED if fully else PARTLY if partly else NOT_REPRODUCED
        return replace(self, rule=rule, verdict=verdict)

    def as_json(self) -> dict[str, Any]:
        """The entry of ``results.json``. A measurement that is not finite becomes null."""
        return {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in vars(self).items()
            if name != "id"
        }


def collect(study: Study, *claims: Claim) -> dict[str, Claim]:
    """Claims by id. Under the smoke profile none is judged."""
    if study.settings.profile == "smoke":
        claims = tuple(replace(claim, verdict=NOT_JUDGED) for claim in claims)
    return {claim.id: claim for claim in claims}
