import json
from base64 import b64decode
from io import BytesIO, TextIOWrapper
from xml.etree import ElementTree

import anndata
import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from scipy.sparse import csr_matrix

import eqflow_core
from eqflow_companion.build.cache import ChapterCache
from eqflow_companion.build.plan import make_plan
from eqflow_companion.cli import main
from eqflow_core import data
from eqflow_core.data.attractors import ATTRACTORS
from eqflow_fit.command import run as own_data

RING = data.ring(800).double().numpy()
OUTPUTS = {"velocities.csv", "summary.json", "model.safetensors", "report.html", "phase.csv"}


@pytest.fixture
def ring(tmp_path):
    pd.DataFrame(RING, columns=["a", "b"]).to_csv(tmp_path / "ring.csv", index=False)
    return tmp_path / "ring.csv"


def fit(file, out, *options):
    return main(["fit", str(file), "--out", str(out), "--method", "cycle", *options])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_velocities_line_up_with_the_rows_and_match_the_model(tmp_path):
    frame = pd.DataFrame(RING, columns=["a", "b"]).assign(cell="T", batch=1)
    frame.loc[[0, 7], "b"] = np.nan
    frame.to_csv(tmp_path / "in.csv", sep=";", decimal=",", encoding="utf-16")
    out = tmp_path / "new é" / "out"
    assert fit(tmp_path / "in.csv", out) == 0
    assert set(contents(out)) == {*OUTPUTS, ".eqflow-fit.json"}
    written = pd.read_csv(out / "velocities.csv")
    assert list(written) == ["v_a", "v_b"]
    assert np.flatnonzero(written.isna().all(axis=1)).tolist() == [0, 7]
    assert np.allclose(written, eqflow_core.load(out / "model.safetensors")(frame), equal_nan=True)
    phases = pd.read_csv(out / "phase.csv")
    assert list(phases) == ["phase", "phase_sd"] and phases.phase.isna().equals(written.v_a.isna())
    summary = json.loads((out / "summary.json").read_bytes())
    assert {each["variable"] for each in summary["cycling"] if each["share"] > 0.9} == {"a", "b"}
    assert (summary["format_version"], summary["rows"], summary["rows_skipped"]) == (1, 798, 2)
    assert all(name in " ".join(summary["notices"]) for name in ("cell", "batch"))


def test_the_report_stands_alone_and_keeps_names_as_text(tmp_path, capsys):
    names = ["<script>alert(1)</script>", "=$x^$, 细胞"]
    states = ATTRACTORS["van_der_pol"].snapshots(1_500, 0)
    pd.DataFrame(states, columns=[f"{name}\x01" for name in names]).to_csv(
        tmp_path / "in.csv", index=False
    )
    columns = f'{names[0]},"{names[1]}"'
    assert fit(tmp_path / "in.csv", tmp_path / "out", "--method", "auto", "--columns", columns) == 0
    assert f"d{names[0]}/dt = " in capsys.readouterr().out
    assert list(pd.read_csv(tmp_path / "out/velocities.csv")) == [f"v_{name}" for name in names]
    page = BeautifulSoup((tmp_path / "out/report.html").read_bytes(), "html.parser")
    assert not page.select("script")
    assert all(
        tag.get("src", tag.get("href")).startswith("data:") for tag in page.select("[src], [href]")
    )
    assert all(text in page.text for text in (*names, "v and -v", "95% interval", "steady state"))
    assert names[1] in ElementTree.fromstring(b64decode(page.img["src"].split(",")[1])).itertext()


def test_the_report_of_a_blob_leads_with_its_doubt(tmp_path):
    np.save(tmp_path / "blob.npy", np.random.default_rng(0).standard_normal((800, 3)))
    assert fit(tmp_path / "blob.npy", tmp_path / "out", "--method", "equations") == 0
    page = BeautifulSoup((tmp_path / "out/report.html").read_bytes(), "html.parser")
    assert "not determined" in page.select_one(".verdict").text
    assert not page.details.has_attr("open")


def test_an_order_column_and_the_reverse_flag_set_the_direction(tmp_path):
    clockwise = pd.cut(-np.arctan2(*RING.T[::-1]), 3, labels=["G1", "S", "G2"])
    pd.DataFrame(RING, columns=["a", "b"]).assign(phase=clockwise).to_csv(tmp_path / "in.csv")
    for extra, sign in (([], -1), (["--reverse"], 1)):
        options = ["--order", "phase=G1,S,G2", "--overwrite", *extra]
        assert fit(tmp_path / "in.csv", tmp_path / "out", *options) == 0
        v = pd.read_csv(tmp_path / "out/velocities.csv").to_numpy()
        assert (sign * (RING[:, 0] * v[:, 1] - RING[:, 1] * v[:, 0]) > 0).all()


@pytest.mark.parametrize(
    ("options", "basis", "moving"),
    [
        ([], "umap", [0, 1, 2]),
        (["--columns", "umap_3,umap_2"], "umap", [1, 2]),
        (["--key", "X"], "eqflow", [0, 1]),
    ],
)
def test_anndata_gets_velocities_as_wide_as_the_embedding_in_a_copy(
    options, basis, moving, tmp_path
):
    embedding = np.c_[RING[:, 0] + 0.1 * np.random.default_rng(0).standard_normal(len(RING)), RING]
    anndata.AnnData(csr_matrix(RING), obsm={"X_umap": embedding}).write_h5ad(tmp_path / "in.h5ad")
    before = (tmp_path / "in.h5ad").read_bytes()
    assert fit(tmp_path / "in.h5ad", tmp_path / "out", *options) == 0
    assert (tmp_path / "in.h5ad").read_bytes() == before
    obsm = anndata.read_h5ad(tmp_path / "out/velocities.h5ad").obsm
    x, v = obsm[f"X_{basis}"], obsm[f"eqflow_{basis}"]
    assert x.shape == v.shape and np.flatnonzero(v.any(0)).tolist() == moving
    assert np.abs((x * v)[:, -2:].sum(1)).mean() < 0.2 * np.abs(x * v)[:, -2:].sum(1).mean()


def test_scvelos_results_survive_and_ours_reach_its_embedding(tmp_path):
    mixing, theirs = np.array([[2.0, 1.0], [0.0, -3.0]]), np.ones_like(RING)
    obsm = {"X_pca": RING, "X_umap": RING @ mixing, "velocity_pca": theirs, "velocity_umap": theirs}
    anndata.AnnData(RING, obsm=obsm).write_h5ad(tmp_path / "in.h5ad")
    assert fit(tmp_path / "in.h5ad", tmp_path / "out") == 0
    copy = anndata.read_h5ad(tmp_path / "out/velocities.h5ad")
    assert all(np.array_equal(copy.obsm[key], value) for key, value in obsm.items())
    expected = copy.obsm["eqflow_pca"] @ mixing
    assert np.linalg.norm(copy.obsm["eqflow_umap"] - expected) < 0.1 * np.linalg.norm(expected)
    assert np.allclose(copy.obs["eqflow_phase"], pd.read_csv(tmp_path / "out/phase.csv").phase)


def test_a_stack_of_images_gets_rates_of_its_own_shape(tmp_path):
    images = data.final_states(data.PRESETS["waves"], 8, 32, 100, label=None).numpy()
    np.save(tmp_path / "in.npy", images)
    assert fit(tmp_path / "in.npy", tmp_path / "out", "--method", "auto", "--columns", "u,v") == 0
    assert np.load(tmp_path / "out/velocities.npy").shape == images.shape
    assert "du/dt" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_console_that_lacks_a_letter_does_not_end_the_run(tmp_path, monkeypatch):
    pd.DataFrame(RING, columns=["a", "b"]).assign(**{"θ": "x"}).to_csv(
        tmp_path / "in.csv", index=False
    )
    monkeypatch.setattr(
        "sys.stdout", console := TextIOWrapper(BytesIO(), "cp1252", write_through=True)
    )
    assert fit(tmp_path / "in.csv", tmp_path / "out") == 0
    assert b"u03b8" in console.buffer.getvalue()


def test_earlier_results_survive_a_second_run_and_a_full_disk(ring, tmp_path, monkeypatch, capsys):
    assert fit(ring, tmp_path / "out") == 0
    before = contents(tmp_path / "out")
    assert fit(ring, tmp_path / "out", "--reverse") == 2
    assert "--overwrite" in capsys.readouterr().err

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(own_data, "write_json", full)
    assert fit(ring, tmp_path / "out", "--reverse", "--overwrite") == 1
    assert "No space left" in capsys.readouterr().err
    assert contents(tmp_path / "out") == before


def test_the_input_is_never_replaced(ring, tmp_path, capsys):
    file = ring.rename(tmp_path / "velocities.csv")
    assert fit(file, tmp_path, "--overwrite") == 2
    assert "would replace the input" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [("--method cycel", "Did you mean 'cycle'"), ("--columns a,c", "'c'"), ("--log1p", "above -1")],
)
def test_a_refusal_leaves_no_folder(options, message, ring, tmp_path, capsys):
    assert fit(ring, tmp_path / "out", *options.split()) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_chapter_finds_a_relative_file_and_runs_again_when_it_changes(ring, monkeypatch):
    monkeypatch.chdir(ring.parent)
    plan = make_plan(None, ["X2_your_data"], {"data": ring.name})
    (chapter,), cache = [c for c in plan.chapters if c.wanted], ChapterCache(ring.parent)
    assert chapter.parameters["data"] == str(ring)
    before = cache.place(chapter)
    ring.write_text("a,b\n1,2\n")
    assert cache.place(chapter) != before
    with pytest.raises(ValueError, match="path of a file"):
        make_plan(None, [], {"data": "missing.csv"})
