import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

A, B = np.random.default_rng(0).normal(size=(2, 12))
STEPS = np.arange(12)


def csv(**more):
    return pd.DataFrame({"a": A, "b": B, **more}).to_csv(index=False)


@pytest.mark.parametrize(
    ("name", "cells", "reason"),
    [
        ("kind", ["x", "y"] * 6, "text"),
        ("alive", [True, False] * 6, "text"),
        ("dose", ["low", "2"] * 6, "'low' in line 2"),
        ("note", nan, "empty"),
        ("gain", 2.5, "constant"),
        ("rare", [1, 2] + [nan] * 10, "gaps in most rows"),
        ("n", STEPS + 1, "index"),
        ("CellID", STEPS % 5, "identifier"),
        ("track_id", STEPS % 5, "identifier"),
        ("Time (s)", STEPS / 2, "--order"),
        ("frame", STEPS // 2, "--order"),
    ],
)
def test_what_is_left_out(read, name, cells, reason):
    table = read(csv(**{name: cells}))
    assert_array_equal(table.values, np.c_[A, B])
    (notice,) = table.notices
    assert f"Left out {name!r}" in notice
    assert reason in notice


@pytest.mark.parametrize(("name", "cells"), [("lipid", STEPS % 5), ("index", A * B), ("T", A + B)])
def test_measurements_with_suspect_names_stay(read, name, cells):
    assert read(csv(**{name: cells})).names == ["a", "b", name]


def test_named_columns_are_never_left_out(read):
    table = read(csv(t=STEPS, gain=2, rare=[1, 2] + [nan] * 10), ["t", "gain", "rare"])
    assert table.values[:2].tolist() == [[0, 2, 1], [1, 2, 2]]
    assert "Skipped 10 of 12 rows" in table.notices[0]
    assert "'rare' has the most (10); leave it out" in table.notices[0]


def test_stray_words_are_gaps(read):
    table = read("Title\n\n" + csv(c=[*A[:3], "failed", *A[4:11], "<LOD"]))
    assert_array_equal(table.values[:, 2], [*A[:3], nan, *A[4:11], nan])
    assert "2 cells, first 'failed' in line 7" in table.notices[1]


def test_names_are_made_unique(read):
    assert read(" a ,a,,a_2,A\n1,2,3,4,5\n6,7,8,9,1\n").names == ["a", "a_3", "x3", "a_2", "A"]


def test_finding_columns(read):
    text = "Red,red,Green Light,1\n1.5,2.5,3.5,4.5\n5,6,7,8\n"
    assert read(text, [" green light", "red", "1"]).values[0].tolist() == [3.5, 2.5, 4.5]
    assert read(text, ["3", "Red"]).names == ["Green Light", "Red"]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["a", "gren"], "Did you mean 'Green'"),
        (["a", "99"], "Unknown --columns"),
        (["a", "RED"], "letter case"),
        (["a", "1"], "twice"),
        (["a"], "two or more"),
        (["a", "kind"], "'kind' has no numbers, only text such as 'x' in line 2"),
        (["Red", "red"], "Every row has a gap"),
    ],
)
def test_bad_columns(read, columns, message):
    with pytest.raises(ValueError, match=message):
        read(csv(Green=A, kind="x", Red=[1, nan] * 6, red=[nan, 1] * 6), columns)


def test_a_wide_table_offers_only_near_names(read):
    with pytest.raises(ValueError, match="Did you mean 'gene77'") as error:
        read(csv(**{f"gene{j}": A for j in range(300)}), ["a", "gen77"])
    assert str(error.value).count("gene") < 12


@pytest.mark.parametrize(
    ("cells", "order", "expected"),
    [
        ([3, nan, 1.5], "WHEN", [3, nan, 1.5]),
        (["S", "g1 ", "M"], "when=G1, S,G2", [1, 0, nan]),
        ([3, nan, 1], "when=3,1", [0, nan, 1]),
        (["1970-01-02", "", "1970-01-01 00:01:00"], "when", [86400, nan, 60]),
        (["1970/01/02", "NA", "1970/01/03"], "when", [86400, nan, 172800]),
        (["02.01.1970", "13.01.1970", ""], "when", [86400, 12 * 86400, nan]),
        (["1/2/1970", "1/13/1970", ""], "when", [86400, 12 * 86400, nan]),
        (["1/2/70", "1/13/70", ""], "when", [86400, 12 * 86400, nan]),
        (["2 Jan 1970", "1 Feb 1970", ""], "when", [86400, 31 * 86400, nan]),
        (["0:01", "10:00:30", ""], "when", [60, 36030, nan]),
    ],
)
def test_order(read, cells, order, expected):
    table = read(csv(when=cells * 4), order=order)
    assert_array_equal(table.order, expected * 4)
    assert table.names == ["a", "b"]
    assert table.usable.all()


def test_the_hint_is_never_fitted(read):
    assert read(csv(c=A * B), ["a", "b", "c"], order="c").names == ["a", "b"]


@pytest.mark.parametrize(
    ("cells", "order", "message"),
    [
        (["S", "G1"], "when", "no known order: 'G1', 'S'"),
        (["S", "G1"], "when=early,late", "never holds 'early', 'late'. It holds 'G1', 'S'"),
        (["S", "G1"], "when=S,G1,S", "repeats"),
        (["01/02/2024", "02/01/2024"], "when", "day or the month first"),
        ([1, 1], "when", "no direction"),
        ([1, 2], "wen", "Did you mean 'when'"),
    ],
)
def test_bad_order(read, cells, order, message):
    with pytest.raises(ValueError, match=message):
        read(csv(when=cells * 6), order=order)
