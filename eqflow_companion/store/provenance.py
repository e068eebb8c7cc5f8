"""What a chapter loaded, where it came from, and what was checked."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from eqflow_companion.store.kinds import KINDS, kind_of

Entries = Mapping[str, Mapping[str, Any]]  # descriptions of stored results, by file
_SOURCES = {"shipped": "the package", "stored": "an earlier run", "computed": "this run"}


def cpu_seconds(info: Mapping[str, Any]) -> float:
    """The processor time that an entry took. Some hold only their time on the clock."""
    return float(info["cpu_seconds" if "cpu_seconds" in info else "seconds"])


def in_words(seconds: float) -> str:
    """A time in a unit that suits it."""
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 3 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} seconds"


def sentence(used: Entries) -> str:
    """How much was loaded."""
    loaded = [entry for entry in used.values() if entry["source"] != "computed"]
    if not loaded:
        return "This page loaded no stored model or result."
    return (
        f"This page loaded stored models and results (files: {len(loaded)}) that take "
        f"{in_words(sum(map(cpu_seconds, loaded)))} of one processor core to make. Its figures and "
        "numbers are computed from those."
    )


def rows(used: Entries, gaps: Mapping[str, float]) -> list[dict[str, object]]:
    """A row for each kind of result. ``gaps`` are the differences that its checks found."""
    kinds = defaultdict(list)
    for entry in used.values():
        kinds[kind_of(entry["name"])].append(entry)

    def row(kind: str, entries: list[Mapping[str, Any]]) -> dict[str, object]:
        origins = {(e["commit"] or f"release {e['release']}") for e in entries}
        return {
            "Result": KINDS[kind].title if kind in KINDS else kind,
            "Files": len(entries),
            "From": ", ".join(sorted({_SOURCES[entry["source"]] for entry in entries})),
            "Made at commit": ", ".join(sorted(origins)),
            "Time to make": in_words(sum(map(cpu_seconds, entries))),
            "Sample differs by": f"{gaps[kind]:.1g}" if kind in gaps else "–",
        }

    return [row(*each) for each in kinds.items()]
