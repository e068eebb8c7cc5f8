"""What a chapter leaves behind for the build: its claims, run time and stored results."""

import json
from pathlib import Path
from typing import Any

RECORD = "record.json"
Records = dict[str, dict[str, Any]]


def read_records(folder: Path) -> Records:
    """The records in a folder, by notebook."""
    paths = sorted(folder.glob(f"*/{RECORD}"))
    return {path.parent.name: json.loads(path.read_bytes()) for path in paths}


def profile(records: Records) -> str:
    """The name of the profile that they ran under."""
    return ", ".join(sorted({record["profile"] for record in records.values()}))


def changed(records: Records) -> list[str]:
    """The parameters and protocols that any of them changed."""
    return sorted({text for record in records.values() for text in record["changed"]})


def merged_claims(records: Records) -> dict[str, dict[str, Any]]:
    """All claims by id. A chapter and the scorecard must report the same result."""
    claims: dict[str, dict[str, Any]] = {}
    for name, record in records.items():
        for claim_id, claim in record["claims"].items():
            if claims.setdefault(claim_id, claim) != claim:
                raise RuntimeError(
                    f"{name} and an earlier chapter disagree on {claim_id}: {claim} against "
                    f"{claims[claim_id]}. Give both the same parameters and undo any edit. To "
                    "run both again, delete the `chapters` folders under `.eqflow` in the output."
                )
    return claims
