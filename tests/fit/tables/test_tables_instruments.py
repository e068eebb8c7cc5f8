"""Files as instruments and pipelines write them."""

import gzip
import io
import sys

import flowio
import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.io import mmwrite, savemat

from eqflow_fit.tables import _table, read_table

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 2)).round(4)
STEPS = np.arange(60)
COUNTS = RNG.poisson(np.exp(RNG.normal(2, 1.5, (200, 1))), (200, 24)) + (np.arange(24) == 3)


def rows(*columns, separator=",", end=""):
    return "".join(separator.join(map(str, row)) + f"{end}\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("X", (STEPS * 0.002 - 0.6).round(3)),
        ("", STEPS * 0.5 + 0.05 * RNG.random(60)),
        ("Second", STEPS**2),
        ("Frame", RNG.permutation(60) % 20),
        ("n", STEPS % 20),
        ("when", 0.25 * (STEPS % 15)),
    ],
)
def test_a_clock_is_left_out_and_offered_as_the_order(read, name, cells):
    table = read(f"a,b,{name}\n" + rows(*X.T, cells))
    assert_array_equal(table.values, X)
    assert "--order" in table.notices[0]


def test_tracks_are_identifiers_and_a_sorted_measurement_is_not(read):
    table = read("a,b,n\n" + rows(np.sort(X[:, 0]), X[:, 1], 7 * (STEPS // 10)))
    assert table.names == ["a", "b"] and "identifier" in table.notices[0]


SETTINGS = "".join(f"Setting {n}\t{n}\t{n}\t\n" for n in range(700))
HEADERS = {
    "oscilloscope": "X,CH1,CH2,\nSecond,Volt,Volt,\n" + rows(STEPS / 8, *X.T, end=","),
    "with increments": "X,CH1,CH2,Start,Increment\nSequence,VOLT,VOLT,-6e-3,1e-5\n"
    + rows(STEPS, *X.T, end=",,"),
    "tracker": "LABEL,ID,CH1,CH2\nLabel,Spot ID,Channel 1,Channel 2\nLabel,ID,Ch1,Ch2\n,,(counts),(counts)\n"
    + rows(STEPS.astype(str).astype(object) + "x", 7 * STEPS, *X.T),
    "logger": "Writer_Version\t2\n***End_of_Header***\nY_Unit_Label\tVolts\tVolts\n"
    + SETTINGS
    + "***End_of_Header***\t\t\t\nX_Value\tCH1\tCH2\tComment\n"
    + rows(np.arange(300) / 8, *np.tile(X, (5, 1)).T, separator="\t"),
}


@pytest.mark.parametrize("kind", HEADERS)
def test_the_names_are_found_among_preambles_long_names_and_units(read, kind):
    table = read(HEADERS[kind])
    assert table.names == ["CH1", "CH2"] and table.usable.all()
    assert_array_equal(table.values[:60], X)


def expression(genes, samples, heading="", **more):
    frame = pd.DataFrame(
        COUNTS, [genes.format(j) for j in range(200)], [samples.format(j) for j in range(24)]
    )
    return frame.assign(**more).to_csv(index_label=heading)


@pytest.mark.parametrize(
    "text",
    [
        expression("G{}", "a{}", "gene"),
        expression("ENSG000001{:05}", "a{}", Chr="chr1", Length=1_000 + np.arange(200) ** 2),
        expression("Abc{}", "GSM{}"),
        expression("{}", "a{}", "gene_id"),
    ],
)
def test_genes_in_rows_are_transposed_where_that_is_plain(read, text):
    table = read(text)
    assert_array_equal(table.values, COUNTS.T)
    assert "Transposed" in table.notices[0]


def test_a_doubtful_layout_stops_and_either_option_settles_it(read):
    text = expression("Abc{}", "a{}")
    with pytest.raises(ValueError, match="--transpose"):
        read(text)
    assert read(text, transpose=True).names[:2] == ["Abc0", "Abc1"]
    assert read(text, transpose=False).values.shape == COUNTS.shape
    assert read(text, ["Abc7", "Abc2"], transpose=True).values.T.tolist() == COUNTS[[7, 2]].tolist()


def test_cells_in_rows_stay_there(read):
    frame = pd.DataFrame(COUNTS.T, [f"cell_{i}" for i in range(24)]).add_prefix("Abc")
    assert read(frame.to_csv()).values.shape == (24, 200)


def fcs():
    file = io.BytesIO()
    events = np.c_[X, STEPS].ravel()
    flowio.create_fcs(file, events, ["FITC-A", "PE-A", "Time"], ["CD3", "CD8", ""])
    return file.getvalue()


def mat(**arrays):
    savemat(file := io.BytesIO(), arrays)
    return file.getvalue()


def mat_73(**arrays):
    with h5py.File(file := io.BytesIO(), "w", userblock_size=512) as opened:
        for name, array in arrays.items():
            opened.create_dataset(name, data=np.atleast_2d(array.T)).attrs["MATLAB_class"] = (
                np.bytes_("double")
            )
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + file.getvalue()[128:]


def tenx_h5():
    matrix = sparse.csc_matrix(COUNTS)
    with h5py.File(file := io.BytesIO(), "w") as opened:
        for name in ("data", "indices", "indptr", "shape"):
            opened[f"matrix/{name}"] = getattr(matrix, name)
        opened["matrix/barcodes"] = [b"AAAC"] * 24
        opened["matrix/features/name"] = [b"G%d" % j for j in range(200)]
        opened["matrix/features/feature_type"] = [b"Gene Expression"] * 198 + [
            b"Antibody Capture"
        ] * 2
    return file.getvalue()


BINARY = {
    "fcs": (fcs, X),
    "mat": (lambda: mat(x=X, t=STEPS / 8), X),
    "struct.mat": (lambda: mat(run={"a": X[:, 0], "b": X[:, 1]}), X),
    "new.mat": (lambda: mat_73(x=X, t=STEPS / 8), X),
    "parquet": (
        lambda: pd.DataFrame(X, STEPS[::-1] * 3, ["a", "b"]).assign(kind="x").to_parquet(),
        X,
    ),
    "h5": (tenx_h5, COUNTS[:198].T),
}


@pytest.mark.parametrize("kind", BINARY)
def test_a_binary_format_is_read_and_refused_if_cut_short_or_too_large(read, kind, monkeypatch):
    make, expected = BINARY[kind]
    values = read(make(), name=f"file.{kind}").values
    assert_allclose(values.toarray() if sparse.issparse(values) else values, expected, rtol=1e-6)
    with pytest.raises(ValueError, match="again"):
        read(make()[: len(make()) // 2], name=f"file.{kind}")
    monkeypatch.setattr(_table, "MAX_CELLS", 50)
    with pytest.raises(ValueError, match="past the limit"):
        read(make(), name=f"file.{kind}")


def test_channels_answer_to_their_stains_and_a_vector_can_be_the_order(read):
    assert read(fcs(), ["cd8", "FITC-A"]).names == ["PE-A", "FITC-A"]
    assert_array_equal(
        read(mat(x=X.T, t=STEPS), name="a.mat", order="t", transpose=True).order, STEPS
    )


def test_a_missing_reader_names_its_install_line(read, monkeypatch):
    content = fcs()
    monkeypatch.setitem(sys.modules, "flowio", None)
    with pytest.raises(ValueError, match=r"needs flowio.*pip install '\.\[readers\]'"):
        read(content)


@pytest.mark.parametrize(("features", "end"), [("features", ".gz"), ("genes", "")])
def test_a_10x_folder_has_a_row_for_each_cell(tmp_path, features, end):
    mmwrite(matrix := io.BytesIO(), sparse.coo_matrix(COUNTS))
    names = "".join(f"ENSG{j}\tG{j}\n" for j in range(200)).encode()
    for name, content in (("matrix.mtx", matrix.getvalue()), (f"{features}.tsv", names)):
        (tmp_path / f"{name}{end}").write_bytes(gzip.compress(content) if end else content)
    table = read_table(tmp_path)
    assert table.names[1] == "G1"
    assert_array_equal(table.values.toarray(), COUNTS.T)
