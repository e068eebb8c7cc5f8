"""The files that release 579c974 was the first to save here. The rest are in test_releases.py."""

import json
import shutil
from pathlib import Path

import pytest
import torch

from eqflow_companion import settings
from eqflow_companion.cli import main
from eqflow_companion.protocols import cached, learned_flows, table_2
from eqflow_companion.protocols.drift import final_drifts
from eqflow_companion.protocols.images import Pattern
from eqflow_companion.protocols.networks import compact, unet
from eqflow_companion.protocols.points import System
from eqflow_companion.protocols.snapshots import Planar
from eqflow_companion.store.places import SOURCES
from eqflow_companion.store.results import Store
from eqflow_core import data
from eqflow_core.score import Denoiser
from eqflow_core.training import ImageTraining, Recipe


@pytest.fixture
def expected(tmp_path):
    """Unpacks the files. Their ``store`` folder is the one that every test uses."""
    shutil.unpack_archive(Path(__file__).with_name("files-579c974.zip"), tmp_path)
    return json.loads((tmp_path / "expected.json").read_bytes())


def loaded():
    return [entry["name"] for entry in Store.current().used.values() if entry["source"] == "stored"]


def test_a_denoiser_opens(tmp_path, expected):
    answer = Denoiser.load(tmp_path / "denoiser.safetensors")(data.ring(3), 10)
    torch.testing.assert_close(answer, torch.tensor(expected["denoiser"]), atol=1e-4, rtol=0)


def test_its_results_can_be_compared_with_todays(tmp_path, expected, capsys):
    assert main(["compare", str(tmp_path), str(tmp_path / "results.json")]) == 0
    capsys.readouterr()
    main(["compare", str(tmp_path), str(SOURCES / ".ci/results.json")])  # claims may have changed
    assert "claims hold" in capsys.readouterr().out


def test_its_store_gives_a_score_its_flows_and_their_result(expected):
    how = {"recipe": Recipe(20, 16, 0.01), "epochs": None}
    ring = System(Planar("ring"), settings.ScoreTraining(**how), settings.FlowTraining(**how))
    flows = learned_flows(ring.model, ring.flows, 2, stack=2)
    drift = cached(final_drifts, ring.model, flows, settings.Drift(points=16, steps=5))
    assert loaded() == ["score-ring", "flows-ring", "planar-mmd"]
    assert drift["learned"].tolist() == expected["store"]["drift"]
    then = torch.tensor(expected["store"]["flows"])
    torch.testing.assert_close(flows(data.ring(3)), then, atol=1e-3, rtol=1e-3)


def test_its_store_gives_image_networks_and_a_result_of_one(expected):
    def how(network):
        return settings.NetTraining(training=ImageTraining(network, Recipe(1, 1, 1e-3)), images=2)

    waves = Pattern("waves", data.PRESETS["waves"], settings.Simulation(side=32, steps=200))
    unet(waves, how("unet")).denoiser(torch.zeros(1, 2, 8, 8), 10)
    model, run = compact(waves, how("compact")), settings.ShortRun(steps=2, every=1)
    assert cached(table_2, model, run, starts=1)["cosine"].tolist() == expected["store"]["cosine"]
    assert loaded()[:3] == ["unet-waves", "compact-waves", "trials-compact-waves-skew"]
