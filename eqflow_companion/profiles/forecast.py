"""How long it takes to make again what ships, from the times recorded when it was made."""

import json
from collections.abc import Collection, Mapping
from pathlib import Path

from eqflow_companion.profiles.parameters import changed
from eqflow_companion.profiles.table import CREATURES, LAPTOP, PATTERNS
from eqflow_companion.store.kinds import KINDS, kind_of
from eqflow_companion.store.places import SHIPPED
from eqflow_companion.store.provenance import in_words

COSTS = SHIPPED / "costs.json"  # for each chapter, the processor seconds of each file that it uses
Chapters = Mapping[str, Mapping[str, object]]  # the parameters of each
_KEPT = "If you stop it, finished runs and any training are kept, and a run under way starts again."
# The work grows in proportion to these. Of the starts, only those that are added cost anything.
_COUNTS = {
    "horizon": LAPTOP.twins.horizon,
    "life_seeds": LAPTOP.life_seeds,
    "starts": LAPTOP.starts,
}


def _share(file: str, knobs: Mapping[str, object], remake: str) -> float:
    """How many times its recorded work a file needs."""
    kind = KINDS[kind_of(file)]
    for knob, names in (("pattern", PATTERNS), ("creature", CREATURES)):
        others = {name for name in names if knobs.get(knob, name) != name}
        if any(f"{name}-" in file.removeprefix(kind_of(file)) for name in others):
            return 0.0
    own, share = knobs.keys() & {"seed", *kind.knobs}, 1.0
    for knob in own & _COUNTS.keys():
        share *= knobs[knob] / _COUNTS[knob]  # type: ignore[operator]
    if own - {"starts"} or remake == "retrain" or (remake and kind.sample):
        return share
    return max(share - 1, 0)


def seconds_to_make(chapters: Chapters, remake: str = "", costs: Path = COSTS) -> float:
    """The time on one core for what some chapters cannot load under the ``laptop`` profile's sizes.

    ``remake`` is ``"recompute"`` for all records besides, or ``"retrain"`` for the models too.
    """
    by_chapter, times = json.loads(costs.read_bytes())["chapters"], dict[str, float]()
    for name, parameters in chapters.items():
        knobs = changed(LAPTOP.profile, parameters)
        for file, seconds in by_chapter.get(name, {}).items():
            times[file] = max(times.get(file, 0), seconds * _share(file, knobs, remake))
    return sum(times.values())


def forecast(profile: str, chapters: Chapters, remake: str = "") -> str:
    """That time in a sentence, or nothing if it is negligible or the profile has other sizes."""
    if profile != LAPTOP.profile or (seconds := seconds_to_make(chapters, remake)) < 5:
        return ""
    return (
        f"This needs results that it cannot load, which take about {in_words(seconds)} of one core, "
        f"less any that an earlier run has made. {_KEPT}"
    )


def forecast_of_edit(
    profile: str, chapter: str, kinds: Collection[str], factor: float
) -> tuple[int, str]:
    """How many of a chapter's results are of some kinds, and what ``factor`` times their work would take."""
    files = json.loads(COSTS.read_bytes())["chapters"].get(chapter, {})
    times = [seconds for file, seconds in files.items() if kind_of(file) in kinds]
    if profile != LAPTOP.profile or not times:
        return 0, f"The full experiment would have to be computed anew. {_KEPT}"
    return len(times), (
        f"In full that needs up to {len(times)} new results, which take about "
        f"{in_words(factor * sum(times))} of one core. {_KEPT}"
    )
