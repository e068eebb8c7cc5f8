"""Files hold much that is no measurement. Each must give the values of the clean table."""

import io

import anndata
import flowio
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from eqflow_fit.tables import Request, read_object, read_table

RNG = np.random.default_rng(0)
ANGLE = RNG.uniform(0, 2 * np.pi, 200)
X = (np.c_[2 * np.cos(ANGLE), np.sin(ANGLE)] + 0.05 * RNG.standard_normal((200, 2))).round(4)
FRAME = pd.DataFrame(X, columns=["a", "b"])
DAYS = pd.date_range("2021-11-20", periods=200)
POSITIVE = RNG.uniform(0.01, 0.2, (2, 200)).round(4)


@pytest.fixture(params=["file", "memory"])
def table_of(request, read):
    def table_of(frame):
        if request.param == "file":
            return read(frame.to_csv(index=False))
        return read_object(frame, Request())

    return table_of


def lines(separator=" "):
    return [f"{a}{separator}{b}" for a, b in X]


@pytest.mark.parametrize("code", [-999, -9999.0, 9.99e35, 99.99, -1e30, 65535])
@pytest.mark.parametrize("every", [3, 50])
def test_a_code_for_a_missing_value_is_a_gap(table_of, code, every):
    frame = FRAME.copy()
    frame.loc[::every, "a"] = code
    table = table_of(frame)
    assert_array_equal(table.usable, np.arange(200) % every > 0)
    assert_array_equal(table.values[table.usable], X[table.usable])
    assert f"{code:g}" in " ".join(table.notices)


def test_a_count_of_99_among_larger_ones_is_no_code_though_minus_999_is(table_of):
    counts = np.random.default_rng(0).poisson(np.linspace(50, 300, 200), (48, 200))
    counts[:2, 0], counts[5:7, 1] = 99, -999
    table = table_of(pd.DataFrame(counts).add_prefix("gene"))
    assert np.flatnonzero(~table.usable).tolist() == [5, 6]


def test_a_floor_that_touches_the_other_values_is_no_code(table_of):
    assert table_of(FRAME.clip(-1.5, None)).usable.all()


@pytest.mark.parametrize(
    "extra",
    [
        {"Year": DAYS.year, "Month": DAYS.month, "Day": DAYS.day},
        {"when": DAYS.strftime("%Y%m%d").astype(int)},
        {"stamp": RNG.permutation(1_700_000_000 + RNG.integers(0, 10**6, 200))},
        {"MJD": np.sort(RNG.uniform(59_000, 59_100, 200))},
        {"sigma_a": POSITIVE[0], "sigma_b": POSITIVE[1]},
        {"a_err": POSITIVE[0], "b_unc": POSITIVE[1]},
        {"da": POSITIVE[0], "db": POSITIVE[1]},
        {"Event_length": POSITIVE[0], "Center": POSITIVE[1], "Residual": POSITIVE.sum(0)},
    ],
    ids=", ".join,
)
def test_dates_error_bars_and_quality_channels_are_left_out(table_of, extra):
    table = table_of(FRAME.assign(**extra))
    assert table.names == ["a", "b"]
    assert_array_equal(table.values, X)
    assert all(repr(name) in " ".join(table.notices) for name in extra)


def test_a_signed_rate_is_no_error_bar(table_of):
    assert table_of(FRAME.assign(da=X[::-1, 1])).names == ["a", "b", "da"]


@pytest.mark.parametrize("digits", [2, 6])
def test_a_long_table_with_a_second_column_of_numbers(table_of, digits):
    long = FRAME.assign(time=30 * np.arange(200)).melt("time", None, "readout", "level")
    table = table_of(long.assign(noise=RNG.uniform(0, 1, 400).round(digits)))
    assert table.names == ["a", "b"]
    assert_array_equal(table.values, X)


@pytest.mark.parametrize(
    "text",
    [
        ["Station 12", "47.1 8.5 1200 3", *lines()],
        [f"CYCLE {n // 20}\n" * (n % 20 == 0) + line for n, line in enumerate(lines(","))],
        ["a\tb", *(f"{n // 2}{'.1' * (n % 2)}\t{line}" for n, line in enumerate(lines("\t")))],
    ],
    ids=["numbers above", "markers among", "resampled row names"],
)
def test_lines_and_labels_that_are_no_part_of_the_table(read, text):
    assert_array_equal(read("\n".join(text) + "\n").values, X)


def test_columns_of_fixed_width_with_blank_cells(read):
    rows = [f"{n:5}{'' if n % 9 == 4 else a:>10}{b:10}" for n, (a, b) in enumerate(X)]
    table = read("\n".join([f"{'time':>5}{'a':>10}{'b':>10}", *rows]) + "\n")
    assert_array_equal(table.usable, np.arange(200) % 9 != 4)
    assert_array_equal(table.values[table.usable], X[table.usable])


@pytest.mark.parametrize("filtered", [True, False])
def test_rows_that_a_filter_hides_are_left_out(read, filtered):
    sheet = (book := openpyxl.Workbook()).active
    for row in [["a", "b"], *X.tolist()]:
        sheet.append(row)
    for number in range(2, 52):
        sheet.row_dimensions[number].hidden = True
    if filtered:
        sheet.auto_filter.ref = "A1:B201"
        sheet.auto_filter.add_filter_column(0, ["1"])
    book.save(file := io.BytesIO())
    table = read(file.getvalue())
    assert_array_equal(table.values[table.usable], X[50 * filtered :])
    assert "50 hidden rows" in " ".join(table.notices)


@pytest.mark.parametrize("key", ["spatial", "X_spatial"])
def test_places_on_a_slide_are_read_only_on_request(tmp_path, key):
    genes = RNG.standard_normal((200, 5))
    anndata.AnnData(genes, obsm={key: X}).write_h5ad(tmp_path / "a.h5ad")
    assert_array_equal(read_table(tmp_path / "a.h5ad").values, genes)
    assert_array_equal(read_table(tmp_path / "a.h5ad", key=key).values, X)


def fcs(events, stains=("CD3", "CD8"), **keywords):
    flowio.create_fcs(file := io.BytesIO(), events.ravel(), ["FITC-A", "PE-A"], stains, keywords)
    return file.getvalue()


@pytest.mark.parametrize("keyword", ["SPILL", "SPILLOVER"])
def test_spillover_is_undone_whatever_the_order_of_its_channels(read, keyword):
    recorded = X @ np.array([[1, 0.3], [0.1, 1]])
    content = fcs(recorded, **{keyword: "2,PE-A,FITC-A,1,0.1,0.3,1"})
    assert_allclose(read(content).values, X, atol=1e-5)
    assert_allclose(read(content, compensate=False).values, recorded, atol=1e-5)


def test_a_malformed_spillover_and_a_shared_stain_are_refused(read):
    with pytest.raises(ValueError, match="--no-compensate"):
        read(fcs(X, SPILL="2,PE-A,APC-A,1,0.1,0.3,1"))
    with pytest.raises(ValueError, match="'CD3' is on 'FITC-A', 'PE-A'"):
        read(fcs(X, ("CD3", "CD3")), ["CD3", "PE-A"])
