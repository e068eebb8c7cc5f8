"""How long it takes to compute what cannot be loaded, from the times recorded for the shipped results."""

import json
import math
from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import Any, NamedTuple

from eqflow_companion.store.kinds import KINDS, kind_of
from eqflow_companion.store.places import SHIPPED
from eqflow_companion.store.provenance import in_words

COSTS = SHIPPED / "costs.json"  # for each chapter, the processor seconds of each file that it uses


def files_of(chapters: Iterable[str]) -> dict[str, float]:
    """The shipped files that some chapters load, with the seconds that each took to make."""
    recorded = json.loads(COSTS.read_bytes())["chapters"]
    return {file: seconds for name in chapters for file, seconds in recorded.get(name, {}).items()}


def _times_its_work(file: str, settings: Any, shipped: Any, remake: str) -> float:
    kind = KINDS[kind_of(file)]
    now, then = (
        [attrgetter(name)(each) for name in ("seed", *kind.inputs)] for each in (settings, shipped)
    )
    if None in now or any(f"-{name}-" in file for name in settings.left_out):
        return 0
    size = math.prod(attrgetter(name)(settings) / attrgetter(name)(shipped) for name in kind.sizes)
    if now != then or remake == "retrain" or (remake and kind.sample):
        return size
    return max(size - 1, 0)  # more rows of the same experiment cost only what they add


class Forecast(NamedTuple):
    """How many ``results`` must be computed, and the ``seconds`` that one core needs for them."""

    results: int
    seconds: float

    @classmethod
    def of(
        cls, files: Mapping[str, float], settings: Any, shipped: Any, remake: str = ""
    ) -> "Forecast":
        """For the counterparts, under a profile's ``settings``, of files made under the ``shipped`` one.

        ``remake`` is ``"recompute"`` for all results besides, or ``"retrain"`` for the models too.
        """
        times = [t * _times_its_work(file, settings, shipped, remake) for file, t in files.items()]
        return cls(sum(map(bool, times)), sum(times))

    def __str__(self) -> str:
        if not self.results:
            return "Every costly model and result that this needs ships with the package."
        return (
            f"This needs up to {self.results} new results, which take roughly {in_words(self.seconds)} "
            "of one processor core, less any that an earlier run has made. If you stop it, finished "
            "results and any training are kept, and only the result under way starts again."
        )
