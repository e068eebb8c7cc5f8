import json
from functools import partial

import pytest
import torch
from filelock import FileLock
from PIL import Image
from safetensors.torch import load

from eqflow_companion.cli import main
from eqflow_companion.commands import life as own_creature
from eqflow_companion.life.lessons import Lessons
from eqflow_companion.profiles.table import SMOKE
from eqflow_companion.settings import CreatureTraining
from eqflow_core.data import draw_target
from eqflow_core.training import Recipe

TINY = CreatureTraining(Recipe(24, batch=2, rate=2e-3))


@pytest.fixture
def life(tmp_path, monkeypatch):
    """The command, with tiny settings and a checkpoint at every step."""
    Image.fromarray((255 * draw_target("firefly")).astype("uint8")).save(tmp_path / "fly.png")
    tiny = partial(own_creature.bring_to_life, training=TINY, run=SMOKE.compact_run)
    monkeypatch.setattr(own_creature, "bring_to_life", tiny)
    monkeypatch.setattr("eqflow_companion.store.checkpoint.SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.chdir(tmp_path)
    return lambda *words: main(["life", *words])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".lock"}


def interrupt(patch, at):
    take = Lessons.take

    def interrupted(lessons):
        if lessons.served == at:
            raise KeyboardInterrupt
        return take(lessons)

    patch.setattr(Lessons, "take", interrupted)


def test_an_interrupted_run_resumes_to_the_same_files(life, tmp_path, monkeypatch, capsys):
    assert life("fly.png", "--out", "whole é") == 0
    assert Image.open("whole é/animation.gif").n_frames > 1
    whole = contents(tmp_path / "whole é")
    assert json.loads(whole["summary.json"]).keys() == {
        "format_version",
        "seed",
        "paper",
        "designed",
    }
    assert {"model.safetensors", "tracks.png", "creature.png"} < set(whole)

    with monkeypatch.context() as patch:
        interrupt(patch, at=11)
        assert life("fly.png", "--out", "parts") == 130
    assert life("fly.png", "--out", "parts") == 0
    assert "Resuming from step 11" in capsys.readouterr().err
    resumed = contents(tmp_path / "parts")
    assert resumed.keys() == whole.keys()
    for name in ("animation.gif", "tracks.png", "summary.json"):
        assert resumed[name] == whole[name]
    torch.testing.assert_close(
        *(load(each["model.safetensors"]) for each in (resumed, whole)), atol=0, rtol=0
    )


def test_an_abandoned_run_gives_way_to_a_corrected_picture(life, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        interrupt(patch, at=3)
        assert life("fly.png", "--out", "out") == 130
    Image.open("fly.png").rotate(180).save("fly.png")
    assert life("fly.png", "--out", "out") == 0
    assert "Resuming" not in capsys.readouterr().err


def test_a_finished_model_is_reused_and_other_results_are_never_overwritten(life, tmp_path, capsys):
    assert life("fly.png", "--out", "out") == 0
    before = contents(tmp_path / "out")
    assert life("fly.png", "--out", "out") == 0
    assert "Using the model" in capsys.readouterr().err
    Image.open("fly.png").rotate(90).save("other.png")
    for words in (["fly.png", "--seed", "1"], ["other.png"]):
        assert life(*words, "--out", "out") == 2
        assert "not made from this picture and seed" in capsys.readouterr().err
    assert contents(tmp_path / "out") == before


def test_a_damaged_checkpoint_costs_only_time(life, tmp_path):
    assert life("fly.png", "--out", "out") == 0
    (tmp_path / "out/model.safetensors").unlink()
    (tmp_path / "out/checkpoint.safetensors").write_bytes(b"torn")
    assert life("fly.png", "--out", "out") == 0
    assert (tmp_path / "out/checkpoint.kept-1.safetensors").read_bytes() == b"torn"


def test_results_that_were_edited_are_kept(life, tmp_path):
    assert life("fly.png", "--out", "out") == 0
    names = ("creature.png", "tracks.png", "animation.gif", "summary.json")
    for name in names:
        (tmp_path / "out" / name).write_bytes(b"mine")
    assert life("fly.png", "--out", "out") == 0
    kept = {name for name, each in contents(tmp_path / "out").items() if each == b"mine"}
    assert kept == {name.replace(".", ".kept-1.") for name in names}


def test_a_second_run_into_the_same_folder_is_refused(life, tmp_path, capsys):
    with FileLock(tmp_path / "out/.eqflow-life.lock"):
        assert life("fly.png", "--out", "out") == 2
    assert "Another run" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("missing.png --out out", "no file"),
        ("fly.png --seed -1 --out out", "whole number"),
        ("fly.png --out fly.png", "is a file"),
    ],
)
def test_a_bad_request_writes_nothing(life, words, cause, tmp_path, capsys):
    assert life(*words.split()) == 2
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["fly.png"]


def test_a_picture_in_the_place_of_a_result_is_not_overwritten(life, tmp_path, monkeypatch, capsys):
    interrupt(monkeypatch, at=0)
    assert life("fly.png", "--out", "fly") == 130
    before = contents(tmp_path / "fly")
    assert life("fly/creature.png", "--out", "fly") == 2
    assert "replace the input" in capsys.readouterr().err
    assert contents(tmp_path / "fly") == before
