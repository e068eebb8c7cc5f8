"""A change of code that alters a stored result must come with a higher version.

``make fingerprints`` records what the smoke build's results are like, leaving out what rounding moves.
Two kinds that it moves too much are made here, from inputs on which it cannot grow.
"""

import json
import os
from collections import defaultdict
from pathlib import Path

import pytest
import torch

from eqflow_companion.protocols import authors_exponents
from eqflow_companion.protocols.points import score_weights
from eqflow_companion.protocols.snapshots import Planar
from eqflow_companion.settings import ScoreTraining, TwinOrbits
from eqflow_companion.store import films
from eqflow_core.files import read_tensors
from eqflow_core.flow import FlowNetwork
from eqflow_core.training import Recipe

RECORDED = Path(__file__).with_name("fingerprints.json")
# Of a tensor's norm. Rounding differs between processors, and training amplifies it.
TOLERANCE = 0.03
# Rounding alone can rearrange a map.
UNSTEADY = ("positions",)
# This chooses among methods on too few rows to settle it, and its choice is not steady.
UNSTEADY_KINDS = ("hard-cases",)
# Rounding sends this training another way, and can push one of these few orbits out of bounds.
UNSTEADY_KINDS += ("score-ring", "exponents-authors")


def steady_part(tensors):
    kept = {name: value for name, value in tensors.items() if name not in UNSTEADY}
    if "b3" in kept:  # a flow's last bias has no gradient but rounding, and its mean follows that
        del kept["b3"], kept["mean"]
    if "running" in kept:  # of an exponent, only the first time unit is steady
        kept["running"] = kept["running"][0]
    if "pairs" in kept:  # and rounding decides which of the longer orbits escape
        kept = {"opening": kept["opening"]}
    if tracks := [kept.pop(name) for name in sorted(filter(str.isdigit, kept))]:
        # Later a creature may be lost or found. Its number is arbitrary, and so is a disc's heading.
        first = torch.cat([each[0] for each in tracks])
        x, y, _, likeness = first[first[:, 0].isfinite()].sort(0).values.T
        kept |= {"first x": x, "first y": y, "first likeness": likeness}
    return kept


def fingerprint(tensors):
    """Projections on fixed, scrambled signs. Their change is about the change relative to the norm."""
    parts = [films.unpack(t) if t.dtype == torch.uint8 else t for _, t in sorted(tensors.items())]
    units = [
        torch.nn.functional.normalize(p.double().flatten().nan_to_num(0, 0, 0), dim=0)
        for p in parts
        if p.numel()
    ]
    joined = torch.cat([torch.zeros(1).double(), *units]) / max(len(units), 1) ** 0.5
    signs = 2.0 * torch.randint(2, (len(joined), 3), generator=torch.Generator().manual_seed(0)) - 1
    return joined @ signs.double()


def short_cases():
    """The name, version and result of those two kinds."""
    how = ScoreTraining(recipe=Recipe(10, 64, 0.01), epochs=None)
    yield "score-ring", score_weights.version, score_weights(Planar("ring"), how)
    untrained, twins = FlowNetwork(3, range(3)).eval(), TwinOrbits(window=2, pairs=4, most_starts=8)
    yield "exponents-authors", authors_exponents.version, authors_exponents(untrained, twins)


def fingerprints(store):
    kinds = defaultdict(list)
    for name, version, tensors in short_cases():
        kinds[f"{name}, version {version}"].append(fingerprint(tensors))
    for path in store.glob("*.safetensors"):
        tensors, info = read_tensors(path, "result")
        name, version, _ = json.loads(info["key"])
        if name not in UNSTEADY_KINDS:
            kinds[f"{name}, version {version}"].append(fingerprint(steady_part(tensors)))
    return {
        kind: [round(value, 4) for value in (sum(each) / len(each) ** 0.5).tolist()]
        for kind, each in sorted(kinds.items())
    }


def test_a_fingerprint_notices_a_change_but_not_rounding(rng):
    x, other = torch.randn(2, 500, generator=rng)
    first = fingerprint({"x": x})
    assert (fingerprint({"x": x + 1e-3 * other}) - first).abs().max() < TOLERANCE
    assert (fingerprint({"x": x + 0.2 * other}) - first).abs().max() > TOLERANCE


def test_tracks_count_by_their_first_frame_in_any_order(rng):
    tracks, order = torch.rand(3, 4, 4, generator=rng), [2, 0, 3, 1]
    first = fingerprint(steady_part({"0": tracks}))
    assert torch.equal(fingerprint(steady_part({"0": tracks[:1, order]})), first)
    for other in (tracks[:, :3], tracks + 0.2):
        assert (fingerprint(steady_part({"0": other})) - first).abs().max() > TOLERANCE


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
        "These results changed, so stored copies are stale. Raise `version` in the @experiment of each, "
        "unless only its settings or an input model changed. Then run `make fingerprints`."
    )
