"""MATLAB's and R's objects, layers, FCS data sets, and formats that are not read."""

import gzip
import importlib
import io
import pickle

import anndata
import flowio
import numpy as np
import pandas as pd
import pytest
import rdata
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.io import savemat

from eqflow_fit.tables import Request, _arrays, read_object, read_table

with pd.option_context("future.infer_string", pd.get_option("future.infer_string")):
    import matio
    from matio.utils.converters import mattables

X = np.random.default_rng(0).normal(size=(30, 2)).round(3)
FRAME = pd.DataFrame(X, columns=["a", "b"])
TRIALS = [X[:10], X[10:18], np.empty((0, 0)), X[18:]]


def cells(*parts):
    array = np.empty((len(parts), 1), object)
    for row, part in enumerate(parts):
        array[row, 0] = part
    return array


def structs(**fields):
    columns = [cells(*parts) for parts in fields.values()]
    return np.asarray(np.rec.fromarrays(columns, names=list(fields)))


@pytest.fixture(params=["v7", "v7.3"])
def mat(request, tmp_path):
    def read(variables, **options):
        matio.save_to_mat(tmp_path / "a.mat", variables, version=request.param)
        return read_table(tmp_path / "a.mat", **options)

    return read


MATLAB = {
    "objects": {"x": X, "when": np.array([["2024-01-31"]], "M8[ns]"), "T": FRAME.iloc[:1]},
    "table": {"T": FRAME.assign(k=pd.Categorical(["1", "2", "5"] * 10))},
    "tables": {"runs": cells(FRAME[:10], FRAME[10:].reset_index(drop=True))},
    "sparse": {"x": sparse.csc_array(X)},
    "trials": {"runs": cells(*TRIALS), "dt": np.ones((1, 1))},
    "struct array": {"runs": structs(x=TRIALS, gain=[np.ones((1, 1))] * 4)},
    "struct of vectors": {"runs": structs(a=[X[:9, :1], X[9:, :1]], b=[X[:9, 1:], X[9:, 1:]])},
    "cells of vectors": {"a": cells(X[:15, :1], X[15:, :1]), "b": cells(X[:15, 1:], X[15:, 1:])},
    "a mask": {"x": X, "good": X > 0},
    "cell of columns": {"c": cells(X[:, :1], X[:, 1:])},
}


@pytest.mark.parametrize("kind", MATLAB)
def test_matlab(mat, kind):
    assert_array_equal(mat(MATLAB[kind]).values, X)


def test_a_timetable_has_names_and_an_order(mat):
    table = mat({"T": FRAME.set_axis(pd.to_timedelta(np.arange(30) ** 2, "s"))}, order="Time")
    assert table.names == ["a", "b"]
    assert_allclose(table.order, np.arange(30) ** 2)


@pytest.mark.parametrize("cut", [15, 12])
def test_trials_with_channels_in_rows_need_an_answer(mat, cut):
    variables = {"data": {"trial": cells(X[:cut].T, X[cut:].T)}}
    with pytest.raises(ValueError, match="--transpose"):
        mat(variables)
    assert_array_equal(mat(variables, transpose=True).values, X)


def test_a_sheet_in_a_cell_array_and_version_4(tmp_path):
    savemat(tmp_path / "raw.mat", {"raw": np.array([["a", "b"], *X.tolist()], object)})
    savemat(tmp_path / "old.mat", {"x": X}, format="4")
    assert read_table(tmp_path / "raw.mat").names == ["a", "b"]
    for name in ("raw.mat", "old.mat"):
        assert_array_equal(read_table(tmp_path / name).values, X)


def test_reading_matlab_leaves_the_options_of_pandas_alone(mat, monkeypatch):
    monkeypatch.setattr(_arrays, "extra", lambda _: importlib.reload(mattables) and matio)
    with pd.option_context("future.infer_string", False):
        mat({"x": X})
        assert not pd.get_option("future.infer_string")


def test_an_object_that_cannot_be_read_does_not_cost_the_matrix(mat, monkeypatch):
    monkeypatch.setattr(matio, "load_from_mat", lambda _: 1 / 0)
    assert_array_equal(mat({"x": X, "T": FRAME}).values, X)


@pytest.mark.parametrize("compression", ["gzip", "xz", "bzip2", None])
def test_r(tmp_path, compression):
    frame = FRAME.assign(k=pd.Categorical(["1", "2", "5"] * 10))
    rdata.write_rds(tmp_path / "a.rds", frame, compression=compression)
    rdata.write_rda(tmp_path / "a.RData", {"d": frame, "m": 2 * X}, compression=compression)
    for table in (read_table(tmp_path / "a.rds"), read_table(tmp_path / "a.RData", key="d")):
        assert (table.names, table.values.tolist()) == (["a", "b"], X.tolist())
    with pytest.raises(ValueError, match=r"'d', 'm'\. Choose one with --key"):
        read_table(tmp_path / "a.RData")


@pytest.mark.parametrize("content", ["a word", None, {}, np.arange(3.0)])
def test_an_r_file_without_a_table_is_not_called_damaged(tmp_path, content):
    rdata.write_rds(tmp_path / "a.rds", content)
    with pytest.raises(ValueError, match=r"(?i)save (one|a table) "):
        read_table(tmp_path / "a.rds")


def test_r_lists_and_missing_integers(tmp_path):
    counts = np.ma.masked_equal((100 * X).astype(np.int32), int(100 * X[3, 0]))
    rdata.write_rds(tmp_path / "a.rds", [counts[:10], counts[10:]])
    assert_array_equal(read_table(tmp_path / "a.rds").values, counts.astype(float).filled(np.nan))


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix])
def test_a_layer_is_read_from_a_file_and_from_memory(tmp_path, kind):
    data = anndata.AnnData(X + 1, var=pd.DataFrame(index=["a", "b"]), layers={"Ms": kind(X)})
    data.write_h5ad(tmp_path / "a.h5ad")
    table, own = read_table(tmp_path / "a.h5ad", key="Ms"), read_object(data, Request(key="Ms"))
    assert (
        table.names == own.names == ["a", "b"]
        and table.reading["key"] == own.reading["key"] == "layers/Ms"
    )
    for values in (table.values, own.values):
        assert_array_equal(sparse.csr_matrix(values).toarray(), X)


def fcs(values):
    flowio.create_fcs(file := io.BytesIO(), values.ravel(), ["FITC-A", "PE-A"])
    return file.getvalue()


@pytest.mark.parametrize("places", [1, 2])
def test_an_fcs_file_whose_end_is_stated_one_byte_late(read, places):
    content = fcs(X)
    end = int(content[34:42])
    late = content.replace(b"%d" % end, b"%d" % (end + 1), places)
    assert_allclose(read(late).values, X, rtol=1e-6)


def test_an_fcs_file_with_several_data_sets(read):
    # The offset grows by as much as the keyword beside it shrinks, so that nothing moves.
    first = fcs(X).replace(b"$NEXTDATA/0/", b"$NEXTDATA/9999/").replace(b"$BEGINSTEXT", b"$BEGINST")
    content = first.ljust(9999) + fcs(2 * X)
    assert "data set 1 of 2" in read(content).notices[0]
    assert_allclose(read(content).values, X, rtol=1e-6)
    assert_allclose(read(content, key="2").values, 2 * X, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("a.xml", b'<?xml version="1.0"?>\n<GraphPadPrismFile>\n<d>1</d>', "Prism"),
        ("a.prism", b"PK\3\4" + bytes(300), "Prism"),
        ("a.xlsx", b"<html><table>", "HTML"),
        ("a.gz", gzip.compress(pickle.dumps(X)), "pickle"),
        ("a.mat", b"# Created by Octave 8\n", "Octave"),
        ("a.sav", b"$FL2" + bytes(300), "SPSS"),
        ("a.json", b'[{"a": 1, "b": 2}]', "JSON"),
        ("a.xtc", b"\0\0\7\xcb" + bytes(300), "molecular dynamics"),
        ("a.bin", X.tobytes() + bytes(300), "binary format"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_format_is_named_and_never_called_damaged(read, name, content, kind):
    with pytest.raises(ValueError, match=rf"It is .*{kind}.* as CSV") as error:
        read(content, name=name)
    assert "damaged" not in str(error.value)
