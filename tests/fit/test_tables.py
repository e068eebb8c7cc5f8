"""Tables in Python are read by name, and as the command reads their files."""

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import torch
from numpy.testing import assert_allclose

import eqflow_core
from eqflow_fit import hardware, model, read_table
from eqflow_fit.command.run import Fitted, Options

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RNG = np.random.default_rng(0)
ANGLE = RNG.uniform(0, 2 * np.pi, 300)
X = np.c_[2 * np.cos(ANGLE), np.sin(ANGLE)] + 0.05 * RNG.standard_normal((300, 2))
FRAME = pd.DataFrame(X, columns=["a", "b"])


@pytest.fixture(scope="module")
def flow():
    return eqflow_core.fit(FRAME, "cycle")


def by_command(file, **given):
    options = Options(method="cycle", **given)
    return Fitted.of(file, options.read(file), options).flow


@pytest.mark.parametrize("kind", [pl.DataFrame, pl.LazyFrame, pa.table, dict])
def test_other_frames_keep_their_names(kind, flow):
    swapped = kind({"b": X[:, 1], "a": X[:, 0]})
    assert eqflow_core.fit(swapped, "cycle").summary["columns"] == ["b", "a"]
    assert_allclose(flow(swapped), flow(X))


def test_a_row_or_a_frame_in_another_order_is_matched_by_label(flow):
    assert_allclose(flow(FRAME.iloc[0][["b", "a"]]), flow(X[0]))
    unnamed = eqflow_core.fit(X, "cycle")
    assert_allclose(unnamed(pd.DataFrame({"x2": X[:, 1], "x1": X[:, 0]})), unnamed(X))


def test_an_order_is_matched_to_the_rows_by_label():
    order = pd.Series(-ANGLE).sample(frac=1, random_state=0)
    direction = eqflow_core.fit(FRAME, "cycle", order=order).summary["direction"]
    assert (direction["source"], direction["sign"]) == ("order", -1)
    with pytest.raises(ValueError, match="do not match"):
        eqflow_core.fit(FRAME, "cycle", order=order.add_prefix("row"))


def test_the_function_and_the_command_read_one_table_alike(tmp_path):
    messy = FRAME.assign(
        X=0.002 * np.arange(300), kind="cell", track_id=np.arange(300) // 30, gain=2
    )
    messy.loc[7, "b"] = np.nan
    messy.to_csv(tmp_path / "in.csv")
    with pytest.warns(UserWarning, match="'Unnamed: 0'"):
        ours = eqflow_core.fit(pd.read_csv(tmp_path / "in.csv"), "cycle")
    theirs = by_command(tmp_path / "in.csv")
    assert ours.summary["columns"] == theirs.summary["columns"] == ["a", "b"]
    assert_allclose(ours(messy), theirs(messy), atol=1e-4)


def test_a_clock_in_a_bare_array_is_left_out_and_the_flow_takes_either_width():
    timed = np.c_[0.1 * np.arange(300), X]
    flow = eqflow_core.fit(timed, "cycle")
    assert_allclose(flow(timed), eqflow_core.fit(X, "cycle")(X))
    assert_allclose(flow(X), flow(timed))


@pytest.mark.parametrize("backed", [None, "r"])
@pytest.mark.parametrize("given", [{}, {"key": "X"}, {"columns": "a,b"}])
def test_an_anndata_is_read_as_its_file_is(backed, given, tmp_path):
    obs, obsm = FRAME.rename(index=str), {"X_pca": X[:, ::-1] + 1, "X_umap": X**2}
    anndata.AnnData(2 * X, obs, obsm=obsm).write_h5ad(tmp_path / "in.h5ad")
    data, theirs = (
        anndata.read_h5ad(tmp_path / "in.h5ad", backed),
        by_command(tmp_path / "in.h5ad", **given),
    )
    ours = eqflow_core.fit(
        data, "cycle", **{k: v.split(",") if k == "columns" else v for k, v in given.items()}
    )
    assert ours.summary["columns"] == theirs.summary["columns"]
    assert_allclose(ours(data), theirs(data))


def test_genes_in_rows_are_transposed_for_fitting_and_for_calling():
    counts = RNG.poisson(np.exp(3 + np.cos(ANGLE[:40] - ANGLE[:150, None])))
    genes = pd.DataFrame(counts, [f"ENSG{j:011}" for j in range(150)]).add_prefix("s")
    flow = eqflow_core.fit(genes)
    assert flow.summary["rows"] == 40 and flow.phase(genes).shape == (40,)
    assert_allclose(flow(genes), flow(genes.T))


def test_an_error_about_thousands_of_columns_stays_short(flow):
    with pytest.raises(ValueError, match="needs the columns") as error:
        flow(pd.DataFrame(np.zeros((2, 3_000))).add_prefix("gene"))
    assert len(str(error.value)) < 500


def test_a_device_without_float64_gets_float32(monkeypatch):
    assert not hardware.has_float64(torch.device("mps"))
    monkeypatch.setattr(model, "has_float64", lambda _: False)
    flow = eqflow_core.fit(X, "equations")
    assert {value.dtype for value in flow._field.state_dict().values()} == {torch.float32}
    assert np.isfinite(flow(X)).all()


def test_a_table_that_was_read_is_fitted_with_its_names_and_order(flow, tmp_path):
    FRAME.assign(when=-ANGLE).to_csv(tmp_path / "in.csv", index=False)
    table = read_table(tmp_path / "in.csv", order="when")
    ours = eqflow_core.fit(table, "cycle")
    assert ours.summary["columns"] == list(FRAME)
    assert_allclose(ours(table.values), -flow(X))
    with pytest.raises(ValueError, match="read already"):
        eqflow_core.fit(table, order="when")


def test_masked_entries_are_gaps(flow):
    masked = np.ma.masked_equal(np.r_[X, [[-9.0, 0.5]] * 40], -9)
    with pytest.warns(UserWarning, match="Skipped 40 of 340 rows"):
        velocities = eqflow_core.fit(masked, "cycle")(masked)
    assert_allclose(velocities[:300], flow(X))
    assert np.isnan(velocities[300:]).all()


def test_a_long_table_is_fitted_ordered_and_called_as_the_wide_one(flow):
    long = FRAME.assign(time=[f"{-angle} min" for angle in ANGLE]).melt("time")
    with pytest.warns(UserWarning, match="Pivoted"):
        ours = eqflow_core.fit(long, "cycle", order="time")
    assert_allclose(ours(long), -flow(X))


def test_a_doubtful_layout_names_the_function_s_argument():
    counts = RNG.poisson(np.exp(RNG.normal(2, 1.5, (200, 1))), (200, 24))
    with pytest.raises(ValueError, match=r"give transpose=True, .* transpose=False\.$"):
        eqflow_core.fit(pd.DataFrame(counts).add_prefix("a").add_prefix("Abc", axis=0))


@pytest.mark.parametrize(("turn", "start"), [(360, 0), (360, -180), (2 * np.pi, -np.pi)])
def test_an_angle_that_wraps_is_joined(flow, turn, start):
    scale = turn / 18
    wrapped = FRAME.assign(a=start + (scale * FRAME.a - turn / 50) % turn)
    ours = eqflow_core.fit(wrapped, "cycle")
    assert "wraps" in " ".join(ours.summary["notices"])
    assert_allclose(np.asarray(ours(wrapped)) / [scale, 1], flow(X), atol=1e-3)


@pytest.mark.parametrize("name", ["Ca_µM", "a`b", "1", "x + y", "lambda", "sin"])
def test_a_name_is_never_read_as_an_expression(name):
    points = np.c_[2 * np.cos(ANGLE), np.sin(ANGLE)] + 0.01 * np.random.default_rng(0).normal(
        size=X.shape
    )
    ours = eqflow_core.fit(pd.DataFrame(points, columns=[name, "b"]), "equations")
    rates = ours.to_sympy()
    assert [symbol.name for symbol in rates] == [name, "b"]
    at = dict(zip(rates, points[0], strict=True))
    assert_allclose(
        [float(rate.subs(at)) for rate in rates.values()], ours(points[:1])[0], atol=1e-4
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_frames_that_restart_for_each_track_set_the_direction(sign):
    frames = np.tile(np.arange(15), 20)
    angle = ANGLE[:20].repeat(15) + sign * 0.2 * frames
    table = pd.DataFrame({"a": np.cos(angle), "b": np.sin(angle), "frame": frames})
    flow = eqflow_core.fit(table, "cycle", order="frame")
    assert flow.summary["direction"]["source"] == "order" and sign * flow([[1.0, 0.0]])[0, 1] > 0
