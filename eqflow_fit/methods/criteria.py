"""What a flow must pass to be called determined: each check's id, its threshold, and what failing means.

``book/fitting.md`` lists the same checks, and a test holds the two together.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import nan


@dataclass(frozen=True)
class Check:
    """The ``id`` is stable across releases, and the wording of the ``doubt`` is not."""

    id: str
    limit: float
    doubt: str


def failed(results: Mapping[Check, bool]) -> list[Check]:
    """The checks that did not pass, in order."""
    return [check for check, passed in results.items() if not passed]


def _enough(id: str, count: int, what: str) -> Check:
    return Check(id, count, f"There are fewer than the {count} {what}.")


_NO_LAW = "No equations that were tried pass the strict test of a steady state on held-out {}."
_RIVALS = "Quite different equations hold about as well."
_HALVES = "The two halves of the data give different {}."

ONE_OF_MANY = Check(
    "network.unique", nan, "This method picks one of the many flows that preserve the snapshots."
)

EQUATION_ROWS = _enough("equations.rows", 500, "rows that equations need")
STATIONARY = Check("equations.stationary", 0.1, _NO_LAW.format("rows"))
NO_RIVAL = Check("equations.rival", 0.9, _RIVALS)
SAME_EQUATIONS = Check("equations.repeatable", 0.97, _HALVES.format("equations"))
CLEAR_TERMS = Check(
    "equations.terms",
    0.5,
    "Most terms of the best equations could be zero, so many other flows fit about as well.",
)
MIXING = Check(
    "equations.mixing",
    0.03,
    "The best flow keeps to separate tracks, and any speed on each would fit as well.",
)
COVERAGE = Check(
    "equations.coverage",
    0.5,
    "Orbits of the best flow do not cover the cloud: it moves only the noise, or one corner.",
)
ON_CURVE = Check(
    "equations.curve",
    0.7,
    "The snapshots lie on a closed curve, which the equations do not follow.",
)

DRIFT_STATIONARY = Check("drift.stationary", 0.05, _NO_LAW.format("rows"))
DRIFT_NO_RIVAL = Check("drift.rival", 1.25, _RIVALS)
IRREVERSIBLE = Check(
    "drift.irreversible",
    0.2,
    "The rows may be at equilibrium, where many drifts give the same cloud.",
)

RING = Check(
    "cycle.ring", 5.0, "The snapshots form no clear ring, so nothing shows that they go round."
)
CYCLE_ROWS = _enough("cycle.rows", 100, "rows that a cycle needs")
SAME_CYCLE = Check("cycle.repeatable", 0.95, _HALVES.format("cycles"))
NO_GAP = Check("cycle.gap", 1, "The ring has a gap, where nothing shows the route or the speed.")
NARROW = Check("cycle.narrow", 0.05, "The ring is too broad to give a row's place on it.")
NO_BAND = Check(
    "cycle.band",
    0.07,
    "The ring is a broad band with a sharp edge, which errors of measurement would not leave. Its "
    "inner and outer parts could turn at any speeds.",
)
NOTHING_MORE = Check(
    "cycle.simple",
    0.12,
    "The snapshots have more structure than one cycle, and may also move across it.",
)
NO_TROUGH = Check(
    "cycle.trough",
    3,
    "Noise in a trough explains the ring better, and there many drifts give the same cloud.",
)
STEADY = Check(
    "cycle.steady", 0.15, "The flow does not preserve held-out rows well, as a steady cycle would."
)

WIDE_RING = Check(
    "wide.ring", 0.33, "Many columns vary together, but the rows form no clear ring in them."
)
NO_CLUMPS = Check(
    "wide.clumps",
    0.75,
    "The rows sit in a few clumps, as batches would, and do not go all the way round.",
)
BEYOND_CHANCE = Check(
    "wide.chance", 200, "The same search finds rings as clear in data of this size that have none."
)
CLOSED = Check(
    "wide.closed",
    1.0,
    "The rows jump where the ring should close, as separate groups or a one-way path would.",
)
SAME_PHASES = Check("wide.repeatable", 0.04, "The two halves of the columns give different phases.")

IMAGE_COUNT = _enough("images.count", 16, "images that equations need")
IMAGES_STATIONARY = Check("images.stationary", 3.0, _NO_LAW.format("images"))
SAME_LOCAL_EQUATIONS = Check("images.repeatable", 0.98, _HALVES.format("equations"))
DIFFUSES = Check(
    "images.diffusion", 0, "The best flow has no diffusion, so it may only be mixing the channels."
)
