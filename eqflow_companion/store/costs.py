"""How long it takes to make again what ships, from the times recorded when it was made."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from eqflow_companion.store.kinds import KINDS, kind_of
from eqflow_companion.store.places import SHIPPED
from eqflow_companion.store.profiles import LAPTOP, Settings

COSTS = SHIPPED / "costs.json"  # for each chapter, the processor seconds of each file that it uses
_COUNTS = ("horizon", "starts", "life_seeds")  # the work grows in proportion to these


def cpu_seconds(info: Mapping[str, Any]) -> float:
    """The processor time that an entry took. Some hold only their time on the clock."""
    return float(info["cpu_seconds" if "cpu_seconds" in info else "seconds"])


def seconds_to_make(
    settings: Settings, chapters: Iterable[str], remake: str = "", costs: Path = COSTS
) -> float:
    """The time on one core for what some chapters cannot load under the ``laptop`` profile's sizes.

    ``remake`` is ``"recompute"`` for all records besides, or ``"retrain"`` for the models too.
    """
    by_chapter = json.loads(costs.read_bytes())["chapters"]
    files = {file: time for name in chapters for file, time in by_chapter.get(name, {}).items()}
    total = 0.0
    for file, seconds in files.items():
        kind = KINDS[kind_of(file)]
        changed = [k for k in ("seed", *kind.knobs) if getattr(settings, k) != getattr(LAPTOP, k)]
        for knob in set(changed) & set(_COUNTS):
            seconds *= getattr(settings, knob) / getattr(LAPTOP, knob)
        if changed or remake == "retrain" or (remake and kind.sample):
            total += seconds
    return total


def forecast(settings: Settings, chapters: Iterable[str], remake: str = "") -> str:
    """That time in a sentence, or nothing if it is negligible or the profile has other sizes."""
    seconds = seconds_to_make(settings, chapters, remake)
    if settings.profile != LAPTOP.profile or seconds < 5:
        return ""
    return (
        f"This needs results that it cannot load, which take about {in_words(seconds)} of one core, "
        "less any that an earlier run has made. It can be stopped and resumed."
    )


def in_words(seconds: float) -> str:
    """A time in a unit that suits it."""
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 3 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} seconds"
