"""Programs and files of each release. A ``make_files`` script saved the files with that release."""

import inspect
import json
import shutil
from dataclasses import replace
from importlib import import_module
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import eqflow_core
from eqflow_companion.chapters import learning
from eqflow_companion.chapters.models import JOBS
from eqflow_companion.commands import life
from eqflow_companion.profiles.study import Study
from eqflow_companion.profiles.table import SMOKE
from eqflow_companion.protocols.networks import unet_weights
from eqflow_companion.protocols.points import flow_weights, score_weights
from eqflow_companion.settings import CreatureTraining
from eqflow_companion.store.checkpoint import Checkpoint
from eqflow_companion.store.experiment import filed
from eqflow_companion.store.results import Request, Store
from eqflow_core import data, score
from eqflow_core.files import read_tensors
from eqflow_core.training import Recipe

HERE, RECIPE = Path(__file__).parent, Recipe(20, 16, 0.01)
RELEASES = ("937a998", "b5f0815", "579c974")
of_b5f0815 = pytest.mark.parametrize("files", ["b5f0815"], indirect=True)


@pytest.fixture(params=RELEASES)
def files(tmp_path, request):
    shutil.unpack_archive(HERE / f"files-{request.param}.zip", tmp_path / "saved")
    return tmp_path / "saved"


@pytest.fixture
def expected(files):
    return json.loads((files / "expected.json").read_bytes())


def test_every_name_imports_and_takes_its_arguments_in_their_order(expected):
    for package, names in expected["names"].items():
        assert set(names) <= set(import_module(package).__all__)
    for path, parameters in expected["parameters"].items():
        package, name = path.rsplit(".", 1)
        now = list(inspect.signature(getattr(import_module(package), name)).parameters.values())
        by_name = {each.name for each in now if each.kind is each.KEYWORD_ONLY}
        in_order = [old for old in parameters if old not in by_name]
        assert [each.name for each in now[: len(in_order)]] == in_order, path
        assert all(p.default is not p.empty for p in now if p.name not in parameters), path


@pytest.mark.parametrize("method", ["equations", "cycle", "neural", "training-free"])
def test_a_flow_opens_whole(method, files, expected):
    flow, then = eqflow_core.load(files / f"{method}.safetensors"), expected["flows"][method]
    np.testing.assert_allclose(flow(expected["flows"]["x"]), then["v"], rtol=1e-3, atol=1e-5)
    assert then["summary"].items() <= flow.summary.items()
    assert method in str(flow)


def test_a_creature_is_used_again_for_its_picture(files, expected, monkeypatch):
    monkeypatch.setattr(life, "train_creature_denoiser", lambda *_: pytest.fail("It retrained."))
    used, film = [], life._film
    monkeypatch.setattr(life, "_film", lambda *given: used.append(given) or film(*given))
    training, tiny = (
        CreatureTraining(Recipe(1, 1, 1e-3)),
        replace(SMOKE.compact_run, side=32, steps=25),
    )
    life.bring_to_life(files / "firefly.png", files / "life", 0, training, tiny)
    ((creature, denoiser, *_),) = used
    answer = denoiser(torch.linspace(-1, 1, 192).view(1, 3, 8, 8), 10)
    torch.testing.assert_close(answer, torch.tensor(expected["creature"]), atol=1e-4, rtol=0)
    sprite = read_tensors(files / "life/model.safetensors", "creature")[0]["sprite"]
    assert (creature.sprite - sprite).abs().max() < 1 / 31  # the file is rounded to sixteenths


def test_training_resumes_from_a_checkpoint(files, expected, capsys):
    saved = Checkpoint(files / "checkpoint.safetensors")
    denoiser = score.train_point_denoiser(data.ring(100), RECIPE, checkpoint=saved)
    assert "step 15" in capsys.readouterr().err
    then = torch.tensor(expected["checkpoint"])
    torch.testing.assert_close(denoiser(data.ring(3), 10), then, atol=1e-4, rtol=0)


@pytest.mark.parametrize("files", RELEASES[:1], indirect=True)
def test_a_stored_result_is_found_under_its_settings(files):
    former = filed("thing", 1, {"recipe": RECIPE, "system": data.PRESETS["maze"]})
    found = Store(files / "store").fetch(Request("new", "new", pytest.fail, former=former))
    assert found["x"].tolist() == [0, 1, 2]


@of_b5f0815
def test_a_store_keeps_its_models_and_checkpoints_and_makes_its_records_again(
    files, expected, monkeypatch, capsys
):
    monkeypatch.setenv("EQFLOW_STORE", str(files / "store"))
    ring = (study := Study.open("smoke", seed=3)).system("ring")
    torch.testing.assert_close(
        study.flows(ring)(ring.model.points[:3]), torch.tensor(expected["store"])
    )
    learning._relative_drift(study, ring)
    sources = {entry["name"]: entry["source"] for entry in study.store.used.values()}
    assert sources == {"score-ring": "stored", "flows-ring": "stored", "planar-mmd": "computed"}
    assert study.system("two_moons").model and "Resuming from step 50." in capsys.readouterr().err
    assert not list((files / "store/checkpoints").iterdir())


@of_b5f0815
def test_every_kind_of_model_knows_the_file_that_the_release_kept_it_in(expected, monkeypatch):
    formers, fetch = set(), Store.fetch
    monkeypatch.setattr(Store, "fetch", lambda s, r: formers.add(r.former) or fetch(s, r))
    study = Study.open()
    for job in (job for jobs in JOBS.values() for job in jobs(study)):
        job.run()
    # The book no longer uses these, and a user's copies are still found.
    first = study.system("lorenz")
    others = [first.varied(tau=tau) for tau in study.settings.other_taus]
    others += [first.varied(k=k) for k in (10, *study.settings.other_ks)]
    others += [first.varied(exact=False)]
    stacks = [(first, first.flows, range(n, n + 10)) for n in range(0, 100, 10)]
    stacks += [(first, study.settings.long_flows, range(n, n + 1)) for n in range(3)]
    stacks += [(each, each.flows, range(6)) for each in others]
    ours = [study.ours(name) for name in ("ring", "two_gaussians", "lorenz")]
    stacks += [(each, each.flows, range(n)) for each, n in zip(ours, (6, 6, 10), strict=True)]
    formers.add(score_weights.request(ours[1].data, replace(ours[1].score, prediction="v")).former)
    formers |= {flow_weights.request(s.model, how, which).former for s, how, which in stacks}
    short, how = study.settings.creature_unet, replace(study.settings.short_waves, replica=2)
    formers.add(unet_weights.request(study.pattern("waves"), how).former)
    for name, n in product(("pale_firefly", "taiji", "blue_dot", "blue_red_dots"), range(3)):
        scenery = study.scenery(name, "compact")
        formers.add(unet_weights.request(scenery, replace(short, replica=n)).former)
    assert set(expected["models"]) <= {former[0] for former in formers if former}


def test_a_flow_fitted_to_columns_of_two_levels_finds_them_under_their_old_names(files, expected):
    flow, x = eqflow_core.load(files / "cycle.safetensors"), np.array(expected["flows"]["x"])
    frame = pd.DataFrame(x, columns=pd.MultiIndex.from_tuples([("paw", "x"), ("paw", "y")]))
    flow._summary["columns"] = ["('paw', 'x')", "('paw', 'y')"]  # as those releases saved them
    np.testing.assert_allclose(flow(frame.iloc[:, ::-1]), flow(x))
