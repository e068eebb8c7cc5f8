"""A change of code that alters a stored result must come with a higher version.

The smoke build makes every kind of result. ``make fingerprints`` records what they are like.
"""

import json
import os
from collections import defaultdict
from pathlib import Path

import pytest
import torch

from eqflow_companion.store import films
from eqflow_core.files import read_tensors

RECORDED = Path(__file__).with_name("fingerprints.json")
TOLERANCE = (
    0.03  # of a tensor's norm; rounding differs between processors, and training amplifies it
)
# Times are no results. Rounding alone can rearrange a map, or make a tracker find another creature.
UNSTEADY = ("seconds", "positions", "poses", "likeness")
# A flow's last bias has no gradient but rounding, and its mean follows that. Long orbits amplify both.
UNSTEADY += ("b3", "mean", "exponent", "separation")
# These choose among terms or methods on too few rows to settle it, and their choice is not steady.
UNSTEADY_KINDS = ("driven-lorenz", "hard-cases")
# AVX2's rounding sends this training another way than AVX-512's. The other scores share its code.
UNSTEADY_KINDS += ("score-ring",)
# Rounding in a flow's training can push one of these few orbits out of bounds, which changes its mean.
# "exponents-draws" is steady, and is made by calling them.
UNSTEADY_KINDS += ("exponents-authors",)


def fingerprint(tensors):
    """Projections on fixed, scrambled signs. Their change is about the change relative to the norm."""
    if "running" in tensors:  # of an exponent, only the first time unit is steady
        tensors = tensors | {"running": tensors["running"][0]}
    if "pairs" in tensors:  # and rounding decides which of the longer orbits escape
        tensors = {"opening": tensors["opening"]}
    parts = [
        films.unpack(value) if value.dtype == torch.uint8 else value
        for name, value in sorted(tensors.items())
        if name not in UNSTEADY and not name.isdigit()
    ]
    units = [
        torch.nn.functional.normalize(p.double().flatten().nan_to_num(0, 0, 0), dim=0)
        for p in parts
    ]
    joined = torch.cat([torch.zeros(1).double(), *units]) / max(len(units), 1) ** 0.5
    signs = 2.0 * torch.randint(2, (len(joined), 3), generator=torch.Generator().manual_seed(0)) - 1
    return joined @ signs.double()


def fingerprints(store):
    kinds = defaultdict(list)
    for path in store.glob("*.safetensors"):
        tensors, info = read_tensors(path, "result")
        name, version, _ = json.loads(info["key"])
        if name not in UNSTEADY_KINDS:
            kinds[f"{name}, version {version}"].append(fingerprint(tensors))
    return {
        kind: [round(value, 4) for value in (sum(each) / len(each) ** 0.5).tolist()]
        for kind, each in sorted(kinds.items())
    }


def test_a_fingerprint_notices_a_change_but_not_rounding(rng):
    x, other = torch.randn(2, 500, generator=rng)
    first = fingerprint({"x": x})
    assert (fingerprint({"x": x + 1e-3 * other}) - first).abs().max() < TOLERANCE
    assert (fingerprint({"x": x + 0.2 * other}) - first).abs().max() > TOLERANCE


def test_no_result_has_changed_under_its_version(out):
    found = fingerprints(out / ".eqflow/retrain/store")
    if os.environ.get("EQFLOW_RECORD_FINGERPRINTS"):
        lines = (f" {json.dumps(kind)}: {values}" for kind, values in found.items())
        RECORDED.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
    recorded = json.loads(RECORDED.read_bytes())
    assert found.keys() == recorded.keys(), "Kinds or versions are new. Run `make fingerprints`."
    changed = [
        kind for kind in found if found[kind] != pytest.approx(recorded[kind], abs=TOLERANCE)
    ]
    assert not changed, (
        "These results changed, so stored copies are stale. Raise `version` in the fetch call of each, "
        "unless only its settings or an input model changed. Then run `make fingerprints`."
    )
