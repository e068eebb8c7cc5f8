"""A folder holds one whole fit or says that it does not, and nothing of the user's is lost."""

import hashlib
import json
import signal
from contextlib import suppress
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest

import eqflow_core
from eqflow_core import data
from eqflow_fit.command import results, run
from eqflow_fit.command.run import Fitted, Options, fit_file

RING = data.ring(300).double().numpy()
OUTPUTS = {"velocities.csv", "summary.json", "model.safetensors", "report.html", "phase.csv"}


@pytest.fixture(scope="module")
def flows():
    frame = pd.DataFrame(RING, columns=["a", "b"])
    return {reverse: eqflow_core.fit(frame, "cycle", reverse=reverse) for reverse in (False, True)}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def fit(tmp_path, out, flows, monkeypatch):
    """The command, without the cost of fitting and drawing."""
    monkeypatch.setattr(
        run, "fit_table", lambda table, *_, reverse, **__: (flows[reverse], table.usable)
    )
    monkeypatch.setattr(Fitted, "report", lambda _, summary: str(summary["direction"]))
    pd.DataFrame(RING, columns=["a", "b"]).to_csv(tmp_path / "in.csv", index=False)
    return lambda again=False, name="in.csv": fit_file(
        tmp_path / name, out, Options(reverse=again), overwrite=again
    )


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


def is_whole(folder):
    found = {name: hashlib.sha256(each).hexdigest() for name, each in contents(folder).items()}
    del found["summary.json"]
    return found == json.loads((folder / "summary.json").read_bytes())["files"]


def test_only_what_a_fit_wrote_is_replaced(fit, out, capsys):
    fit()
    for name in ("velocities.h5ad", "velocities.npy", "phase.csv", "summary.json"):
        (out / name).write_bytes(b"mine")
    fit(again=True)
    mine = {name for name, content in contents(out).items() if content == b"mine"}
    assert mine == {"velocities.h5ad", "velocities.npy", "phase.kept-1.csv", "summary.kept-1.json"}
    assert set(contents(out)) == OUTPUTS | mine
    assert "kept as phase.kept-1.csv" in capsys.readouterr().out


def test_a_summary_with_one_more_key_is_the_users(fit, out):
    fit()
    edited = json.dumps(json.loads((out / "summary.json").read_bytes()) | {"note": "mine"})
    (out / "summary.json").write_text(edited)
    fit(again=True)
    assert (out / "summary.kept-1.json").read_text() == edited


def test_files_that_only_share_our_names_are_kept(fit, out):
    out.mkdir()
    for name in ("summary.json", "report.html", "report.kept-1.html"):
        (out / name).write_text(f'["{name}"]')
    before = set(contents(out).values())
    fit(again=True)
    assert before < set(contents(out).values())


def save_anndata(path):
    names = pd.array([f"c{i}" for i in range(300)], "string")
    obs = pd.DataFrame({"donor": names}, pd.Index(names))
    cells = anndata.AnnData(RING, obs, pd.DataFrame(index=["a", "b"]))
    with anndata.settings.override(allow_write_nullable_strings=True):
        cells.write_h5ad(path)


def test_nullable_strings_survive_and_our_own_copy_does_not_outlive_its_fit(fit, out):
    save_anndata(out.with_name("in.h5ad"))
    fit(name="in.h5ad")
    obs = anndata.read_h5ad(out / "velocities.h5ad").obs
    assert obs.donor.iloc[7] == "c7"
    assert np.allclose(obs.eqflow_phase, pd.read_csv(out / "phase.csv").phase)
    fit(again=True)
    assert set(contents(out)) == OUTPUTS


@pytest.mark.parametrize(
    ("owner", "step", "lost"),
    [(run.single_cell, "write_copy", "velocities.h5ad"), (Fitted, "report", "report.html")],
)
def test_one_optional_output_does_not_cost_the_others(fit, out, owner, step, lost, monkeypatch):
    save_anndata(out.with_name("in.h5ad"))
    monkeypatch.setattr(owner, step, lambda *_: 1 / 0)
    with pytest.raises(OSError, match=f"{lost} could not be written .*The other results"):
        fit(name="in.h5ad")
    assert set(contents(out)) == (OUTPUTS | {"velocities.h5ad"}) - {lost} and is_whole(out)


@pytest.mark.parametrize("moves", range(6))
@pytest.mark.parametrize("presses", [1, 2])
def test_an_interruption_between_the_renames(fit, out, moves, presses, monkeypatch):
    fit()
    before, replace, calls = contents(out), Path.replace, []

    def interrupted(source, target):
        if target.parent == out and target.name[0] != ".":
            calls.append(target)
            if moves < len(calls) <= moves + presses:
                raise KeyboardInterrupt
        return replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", interrupted)
        fit(again=True)
    if presses == 1 or moves < 2:  # the first two move the mark, and the first result
        assert is_whole(out) and (contents(out) == before) == (presses == 2 or not moves)
    else:
        assert "INCOMPLETE.json" in contents(out)
        fit()
        assert set(contents(out)) == OUTPUTS and is_whole(out)


def test_sigterm_leaves_the_earlier_fit_and_nothing_else(fit, out, monkeypatch):
    fit()
    before, handler = contents(out), signal.getsignal(signal.SIGTERM)
    monkeypatch.setattr(Fitted, "report", lambda *_: signal.raise_signal(signal.SIGTERM))
    with pytest.raises(SystemExit, match="143"):
        fit(again=True)
    assert contents(out) == before and signal.getsignal(signal.SIGTERM) == handler


def test_a_rerun_removes_what_a_killed_run_left_but_not_a_live_run_s(fit, out):
    with results.staging(out) as live:
        with pytest.raises(ValueError, match="Another fit is writing"):
            fit()
        assert live.exists()
    for name in (".eqflow-a1b2c3_4/velocities.csv", ".eqflow-settings/notes.txt"):
        (out / name).parent.mkdir()
        (out / name).touch()
    fit()
    assert {path.name for path in out.iterdir()} == OUTPUTS | {".eqflow-settings", results.RECORD}


def test_saving_onto_a_symbolic_link_writes_its_target(flows, tmp_path):
    link, target = tmp_path / "latest", tmp_path / "models" / "flow.safetensors"
    with suppress(OSError):
        link.symlink_to("models/flow.safetensors")
    if not link.is_symlink():
        pytest.skip("This account cannot make links.")
    for flow in flows.values():
        flow.save(link)
        assert link.is_symlink() and np.array_equal(eqflow_core.load(target)(RING), flow(RING))


def test_a_far_row_gets_no_velocity_and_no_phase(tmp_path, out):
    pd.DataFrame(np.r_[RING, [[400, 1]]], columns=["a", "b"]).to_csv(
        tmp_path / "a.csv", index=False
    )
    fit_file(tmp_path / "a.csv", out, Options(method="cycle"))
    for name in ("velocities.csv", "phase.csv"):
        blank = pd.read_csv(out / name, skip_blank_lines=False).isna().all(axis=1)
        assert blank.tolist() == [False] * len(RING) + [True]
    assert np.isnan(eqflow_core.load(out / "model.safetensors").phase([[400.0, 1.0]])).all()


def test_a_refit_of_our_h5ad_leaves_nothing_of_the_first_fit(tmp_path):
    def refitted(source, folder, method):
        fit_file(source, tmp_path / folder, Options(method=method))
        return anndata.read_h5ad(tmp_path / folder / "velocities.h5ad")

    angle = np.random.default_rng(0).uniform(0, 2 * np.pi, 400)
    loop = np.c_[np.cos(angle), np.sin(angle)] + 0.03 * np.random.default_rng(1).normal(
        size=(400, 2)
    )
    anndata.AnnData(obsm={"X_pca": loop}).write_h5ad(tmp_path / "in.h5ad")
    first = refitted(tmp_path / "in.h5ad", "first", "cycle")
    assert first.uns["eqflow"]["determined"] and "eqflow_phase" in first.obs
    assert set(first.obsm) == {"X_pca", "eqflow_pca", "velocity_pca"}
    second = refitted(tmp_path / "first/velocities.h5ad", "second", "training-free")
    assert not second.uns["eqflow"]["determined"] and second.obs.columns.empty
    assert set(second.obsm) == {"X_pca", *second.uns["eqflow"]["obsm"]} == {"X_pca", "eqflow_pca"}
