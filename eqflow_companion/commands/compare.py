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

    def around(self, baseline: Entry) -> float:
        """How far this claim may move. The results of release 0.1 have no ``n``."""
        error = (baseline["spread"] or 0) * (2 / max(baseline.get("n", 1), 1)) ** 0.5
        return self.atol + self.rtol * abs(baseline["measured"]) + self.errors * error


def _number(value: object) -> float | None:
    if value is not None and type(value) not in (int, float):
        raise TypeError
    return value if isinstance(value, int | float) and math.isfinite(value) else None


def _checked(claim: Entry) -> Entry:
    """A claim whose numbers are finite or ``None``."""
    if claim["verdict"] not in _RANKS or type(claim.get("n", 1)) is not int:
        raise LookupError
    return claim | {name: _number(claim[name]) for name in ("measured", "spread")}


def _read(path: Path) -> Entry:
    file = path / "results.json" if path.is_dir() else path
    remedy = "Give the --out folder of a finished build, or its results.json."
    try:
        results = json.loads(file.read_bytes())
        if results["format_version"] > 1:
            raise NotImplementedError
        claims = {name: _checked(claim) for name, claim in results["claims"].items()}
        return results | {"profile": results["profile"], "claims": claims}
    except OSError as error:
        raise ValueError(f"Cannot read {file}: {error.strerror}. {remedy}") from None
    except NotImplementedError:
        raise ValueError(f"{file} comes from a later release. Upgrade eqflow-core.") from None
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        raise ValueError(f"{file} does not hold the results of a build. {remedy}") from None


def _fault(a: Entry, b: Entry | None, tolerance: Tolerance) -> str:
    if b is None:
        return "missing"
    if a.get("rule") != b.get("rule"):
        return f"its rule was {a.get('rule')} and is {b.get('rule')}"
    if _RANKS[b["verdict"]] < _RANKS[a["verdict"]]:
        return "worse verdict"
    if a["measured"] is None:
        return ""
    if b["measured"] is None:
        return "undefined"
    allowed = tolerance.around(a)
    moved = abs(b["measured"] - a["measured"])
    return f"moved by more than {allowed:.2g}" if moved > allowed else ""


def _shown(claim: Entry | None) -> str:
    if claim is None:
        return "-"
    value = "undefined" if claim["measured"] is None else f"{claim['measured']:.4g}"
    return value if claim["verdict"] == NOT_JUDGED else f"{value} ({claim['verdict']})"


def compare(baseline: Path, candidate: Path, tolerance: Tolerance) -> None:
    """Print the claims that differ.

    Raises:
        RuntimeError: If one is missing, has another rule or a worse verdict, or has moved past the tolerance.
    """
    first, second = _read(baseline), _read(candidate)
    if first["profile"] != second["profile"]:
        raise ValueError(
            f"One build has the profile {first['profile']} and the other {second['profile']}, so "
            "they measure different things. Build both with the same --profile."
        )
    old, new = first["claims"], second["claims"]
    if all(claim["measured"] is None for claim in old.values()):
        raise ValueError(
            f"{baseline} holds no numbers, so nothing could fail. Build more chapters."
        )
    for key in ("seed", "parameters"):
        if first.get(key) != second.get(key):
            print(f"The builds differ in their {key}: {first.get(key)} against {second.get(key)}.")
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
