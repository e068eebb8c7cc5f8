"""A protocol that a notebook's cell writes out, and that its reader may have edited."""

from dataclasses import fields, replace
from typing import Any, TypeVar

from eqflow_companion.profiles.table import LAPTOP, Profile
from eqflow_companion.settings import (
    FlowTraining,
    ImageRun,
    LifeRun,
    PatternFilm,
    ShortRun,
    TwinOrbits,
)
from eqflow_core.score import Schedule

Protocol = TypeVar("Protocol", FlowTraining, TwinOrbits, PatternFilm, ShortRun, LifeRun)
# Each kind of protocol, with its field in a profile
PLACES: dict[type, str] = {
    FlowTraining: "flows",
    TwinOrbits: "twins",
    PatternFilm: "film",
    ShortRun: "short_run",
    LifeRun: "life_run",
}
_SET_BY_THE_CHAPTER = ("flow", "signs", "canvases", "stream", "stepping")


def differences(a: Any, b: Any) -> list[str]:
    """The fields in which two protocols of one kind differ."""
    return [each.name for each in fields(a) if getattr(a, each.name) != getattr(b, each.name)]


def merged(written: Protocol, profile: Profile) -> Protocol:
    """A written protocol, checked, with whatever the profile or a parameter sets in place of its values."""
    place = PLACES[type(written)]
    usual, current = getattr(LAPTOP, place), getattr(profile, place)
    edits, fixed = differences(written, usual), differences(current, usual)
    if reserved := [name for name in edits if name in _SET_BY_THE_CHAPTER]:
        raise ValueError(
            f"The chapter sets {', '.join(reserved)} itself, for its controls. Leave it out here, or "
            "call an experiment directly."
        )
    if overruled := [name for name in edits if name in fixed]:
        print(f"A parameter or the profile sets {', '.join(overruled)}, in place of your value.")
    result = replace(written, **{name: getattr(current, name) for name in fixed})
    if isinstance(result, ImageRun):
        if not result.gamma > 0:
            raise ValueError(
                f"gamma is the size of the flow, so it must be positive, not {result.gamma:g}. The "
                "chapter adds the other sign, and the control with no flow, by itself."
            )
        result.require_stable(Schedule.linear().alpha(profile.level))
    return result
