"""``eqflow compare``: two builds' results side by side, as a gate for CI."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eqflow_companion.chapters.main_claims import NOT_JUDGED, NOT_REPRODUCED, PARTLY, REPRODUCED

Entry = dict[str, Any]
_RANKS = {NOT_JUDGED: 0, NOT_REPRODUCED: 1, PARTLY: 2, REPRODUCED: 3}


@dataclass(frozen=True)
class Tolerance:
    """How far a number may move: ``atol``, plus ``rtol`` of itself, plus so many standard ``errors``."""

    atol: float
    rtol: float
    errors: float

    def __post_init__(self) -> None:
        if not all(0 <= value < math.inf for value in vars(self).values()):
            raise ValueError("--atol, --rtol and --errors must be numbers of zero or more.")

    def between(self, a: Entry, b: Entry) -> float:
        """For two measurements of one claim. Release 0.1 did not count their cases."""
        error = math.hypot(*((e["spread"] or 0) / max(e.get("n", 1), 1) ** 0.5 for e in (a, b)))
        return self.atol + self.rtol * abs(a["measured"]) + self.errors * error


def _read(path: Path) -> Entry:
    file = path / "results.json" if path.is_dir() else path
    remedy = "Give the --out folder of a finished build, or its results.json."
    try:
        results = json.loads(file.read_bytes())
        if results["format_version"] > 1:
            raise NotImplementedError
        if not all(
            c["verdict"] in _RANKS and {"measured", "spread"} <= set(c)
            for c in results["claims"].values()
        ):
            raise LookupError
        return {"profile": results["profile"], "claims": results["claims"]}
    except OSError as error:
        raise ValueError(f"Cannot read {file}: {error.strerror}. {remedy}") from None
    except NotImplementedError:
        raise ValueError(f"{file} comes from a later release. Upgrade eqflow-core.") from None
    except (ValueError, LookupError, TypeError, AttributeError):
        raise ValueError(f"{file} does not hold the results of a build. {remedy}") from None


def _fault(a: Entry, b: Entry | None, tolerance: Tolerance) -> str:
    if b is None:
        return "missing"
    if _RANKS[b["verdict"]] < _RANKS[a["verdict"]]:
        return "worse verdict"
    if a["measured"] is None or b["measured"] is None:
        return "undefined" * (a["measured"] is not None)
    allowed = tolerance.between(a, b)
    return f"moved by more than {allowed:.2g}" * (abs(b["measured"] - a["measured"]) > allowed)


def _shown(claim: Entry | None) -> str:
    if claim is None:
        return "-"
    value = "undefined" if claim["measured"] is None else f"{claim['measured']:.4g}"
    return value + f" ({claim['verdict']})" * (claim["verdict"] != NOT_JUDGED)


def compare(baseline: Path, candidate: Path, tolerance: Tolerance) -> None:
    """Print the claims that differ.

    Raises:
        RuntimeError: If one is missing, has a worse verdict, or has moved past the tolerance.
    """
    first, second = _read(baseline), _read(candidate)
    if first["profile"] != second["profile"]:
        raise ValueError(
            f"One build has the profile {first['profile']} and the other {second['profile']}, so "
            "they measure different things. Build both with the same --profile."
        )
    old, new = first["claims"], second["claims"]
    if not old:
        raise ValueError(f"{baseline} holds no claims, so nothing could fail. Build more chapters.")
    faults = {name: _fault(claim, new.get(name), tolerance) for name, claim in old.items()}
    rows = [
        (name, _shown(old.get(name)), _shown(new.get(name)), faults.get(name, "new"))
        for name in old | new
    ]
    if rows := [row for row in rows if row[1] != row[2] or row[3]]:
        rows.insert(0, ("Claim", "Baseline", "Candidate", ""))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        print(*("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows), sep="\n")
    failed = sum(map(bool, faults.values()))
    print(
        f"{len(old) - failed} of {len(old)} claims hold. A number may move by {tolerance.atol:g}, plus "
        f"{tolerance.rtol:g} of itself, plus {tolerance.errors:g} standard errors."
    )
    if failed:
        raise RuntimeError(f"{failed} regressed. If that is meant, make this build the baseline.")
