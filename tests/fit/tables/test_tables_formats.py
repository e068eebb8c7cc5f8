import io
import sys
from datetime import datetime

import anndata
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from eqflow_fit.command.csv_files import velocities_csv
from eqflow_fit.tables import _table, read_table

X = np.array([[1.5, 0, 3], [0, 2.5, 1], [4, 1, 0], [2, 0, 7]])
ROWS = [["a", "b", "c"], *X.tolist()]


def saved(save, *arguments, **named):
    file = io.BytesIO()
    save(file, *arguments, **named)
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


@pytest.fixture
def h5ad(tmp_path):
    def write(matrix=X, **obsm):
        phases = ["S", "G1", None, "G2"]
        obs = {
            "phase": pd.Categorical(phases),
            "stage": pd.Categorical(phases, ["G1", "S", "G2"], ordered=True),
            "day": pd.array([3, 1, None, 2], "Int64"),
        }
        obs, var = pd.DataFrame(obs, list("pqrs")), pd.DataFrame(index=["T", "ID1", "Sox2"])
        anndata.AnnData(matrix, obs, var, obsm=obsm).write_h5ad(tmp_path / "cells.h5ad")
        return tmp_path / "cells.h5ad"

    return write


def test_an_untidy_sheet(read):
    rows = [
        ["Plate 2"],
        [],
        ["when", " a", "b"],
        [datetime(1970, 1, 2), 1.5, "2,5"],
        [],
        [datetime(1970, 1, 3), "#DIV/0!", 1],
        [datetime(1970, 1, 1), 4, 7],
        ["Total", 5.5, 10.5],
    ]
    table = read(workbook(notes=[["Hello"]], data=[[None, *row] for row in rows]), order="when")
    assert table.names == ["a", "b"]
    assert_array_equal(table.values, [[1.5, 2.5], [nan, 1], [4, 7]])
    assert table.order.tolist() == [86400, 172800, 0]
    assert all(text in " ".join(table.notices) for text in ("'data'", "1 empty row", "in row 8"))


def test_choosing_a_sheet(read):
    content = workbook(one=ROWS, two=ROWS[:3], blank=[])
    assert_array_equal(read(content, key="TWO").values, X[:2])
    with pytest.raises(ValueError, match=r"'one', 'two'\. Choose one with --key"):
        read(content)
    with pytest.raises(ValueError, match="'blank' is empty"):
        read(content, key="blank")


@pytest.mark.parametrize("array", [X, X.astype(">f4"), np.asfortranarray(X), X.astype(str)])
def test_npy(read, array):
    table = read(saved(np.save, array))
    assert (table.names, table.values.dtype) == (["x1", "x2", "x3"], np.float64)
    assert_array_equal(table.values, X)


def test_structured_arrays_have_names(read):
    dates = np.arange(4).astype("datetime64[D]")
    array = np.rec.fromarrays([*X.T, [b"x"] * 4, dates], names="a,b,c,kind,day")
    table = read(saved(np.save, array), order="day")
    assert table.names == ["a", "b", "c"]
    assert table.order.tolist() == [0, 86400, 172800, 259200]


def test_npz(read):
    assert_array_equal(read(saved(np.savez, x=X, t=X[:, 0], info={"a": 1})).values, X)
    assert read(saved(np.savez, u=X[:, 0], v=X[:, 1])).names == ["u", "v"]
    both = saved(np.savez_compressed, x=X, y=2 * X)
    assert_array_equal(read(both, key="y").values, 2 * X)
    with pytest.raises(ValueError, match=r"'x', 'y'\. Choose one with --key"):
        read(both)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (X.astype(object), "Python objects"),
        (X * 1j, "complex"),
        (X[0], r"shape \(3,\)"),
        (X[None], r"shape \(1, 4, 3\)"),
        (X[:0], "no data rows"),
    ],
)
def test_bad_arrays(read, array, message):
    with pytest.raises(ValueError, match=message):
        read(saved(np.save, array))


@pytest.mark.parametrize("shape", [(10**9, 3), (3, 10**6), (10**6, 10**4)])
def test_the_header_alone_shows_that_an_array_is_too_large(read, shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    with pytest.raises(ValueError, match="past the limit"):
        read(saved(np.lib.format.write_array_header_1_0, header))


def test_damaged_files(read, h5ad):
    whole = [workbook(one=ROWS), saved(np.save, X), saved(np.savez, X), h5ad().read_bytes()]
    for suffix, content in zip(["xlsx", "npy", "npz", "h5ad"], whole, strict=True):
        for damaged in (content[:-40], content[40:]):
            with pytest.raises(ValueError, match="damaged"):
                read(damaged, name=f"table.{suffix}")


def test_absent_extras(read, h5ad, monkeypatch):
    contents = workbook(one=ROWS), h5ad().read_bytes()
    for module in ("openpyxl", "anndata.io"):
        monkeypatch.setitem(sys.modules, module, None)
    for content in contents:
        with pytest.raises(ValueError, match=r"pip install '\.\[readers\]'"):
            read(content)


@pytest.mark.parametrize(
    ("keys", "options", "basis", "names"),
    [
        (["X_umap", "X_pca"], {}, "pca", ["pca_1", "pca_2"]),
        (["X_umap", "velocity_umap"], {}, "umap", ["umap_1", "umap_2"]),
        (["X_umap", "X_tsne"], {}, None, ["T", "ID1", "Sox2"]),
        (["X_umap", "X_pca"], {"key": "UMAP"}, "umap", ["umap_1", "umap_2"]),
        (["spatial"], {"key": "X_spatial"}, "spatial", ["spatial_1", "spatial_2"]),
        (["X_pca"], {"key": "X"}, None, ["T", "ID1", "Sox2"]),
        (["X_pca"], {"columns": ["t", "id1"]}, None, ["T", "ID1"]),
    ],
)
def test_choosing_from_anndata(h5ad, keys, options, basis, names):
    table = read_table(h5ad(**dict.fromkeys(keys, -X[:, :2])), **options)
    assert table.names == names
    assert table.reading["key"].removeprefix("X_") == (basis or "X")
    assert_array_equal(table.values, -X[:, :2] if basis else X[:, : len(names)])
    assert bool(table.notices) == ("key" not in options)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_the_matrix(h5ad, kind):
    matrix = np.array([[1, 0, 0], [0, 0, 2], [nan, 0, 0], [3, 0, 1]], np.float32)
    path = h5ad(kind(matrix))
    for columns, kept in ((None, [0, 2]), (["Sox2", "T", "ID1"], [2, 0, 1])):
        table = read_table(path, columns)
        assert isinstance(table.values, np.ndarray if kind is np.asarray else sparse.csr_matrix)
        assert table.values.dtype == np.float64
        assert_array_equal(sparse.csr_matrix(table.values).toarray(), matrix[:, kept])
        assert table.usable.tolist() == [True, True, False, True]
        assert ("Left out 'ID1': constant." in table.notices) == (columns is None)


def test_only_stored_entries_count_towards_the_limit(h5ad, monkeypatch):
    monkeypatch.setattr(_table, "MAX_CELLS", 8)
    assert read_table(h5ad(sparse.csr_matrix(X))).values.shape == (4, 3)
    assert read_table(h5ad(), ["T", "Sox2"]).values.shape == (4, 2)
    with pytest.raises(ValueError, match="limit of 8 values"):
        read_table(h5ad())


def test_a_data_frame_in_obsm(h5ad):
    table = read_table(h5ad(None, protein=pd.DataFrame(X, list("pqrs"), list("abc"))), order="day")
    assert (table.names, table.reading["key"]) == (["a", "b", "c"], "protein")
    assert_array_equal(table.order, [3, 1, nan, 2])


def test_order_from_obs(h5ad):
    path = h5ad()
    for order in ("stage", "phase=G1,S,G2"):
        assert_array_equal(read_table(path, order=order).order, [1, 0, nan, 2])
    with pytest.raises(ValueError, match="'G1', 'G2', 'S'"):
        read_table(path, order="phase")


def test_bad_anndata(h5ad, tmp_path):
    with pytest.raises(ValueError, match="Did you mean 'X_umap'"):
        read_table(h5ad(X_umap=X), key="umpa")
    with pytest.raises(ValueError, match="no matrix X"):
        read_table(h5ad(None))
    h5py.File(tmp_path / "other.h5", "w").close()
    with pytest.raises(ValueError, match="not AnnData"):
        read_table(tmp_path / "other.h5")


@pytest.mark.parametrize("names", [["nan"], ['a,"b"', "=1+1", "Größe\r\n2"]])
def test_velocities_read_back(names):
    velocities = np.random.default_rng(0).normal(size=(40_000, len(names))) * 1e-9
    velocities[[0, 5, -1]] = nan
    frame = pd.read_csv(io.BytesIO(velocities_csv(names, velocities)))
    assert list(frame) == [f"v_{name}" for name in names]
    assert_allclose(frame, velocities, rtol=1e-8)
