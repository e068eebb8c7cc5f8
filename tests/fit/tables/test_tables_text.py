import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_array_equal

from eqflow_fit.tables import _table, read_table
from eqflow_fit.tables._cells import readings

HEADER = "Größe,b,c\n"
BODY = "0.1,-1234.5,7\n2.25,0.30000000000000004,-3\n-1.125,5e-07,12\n4.5,6.5,5\n"
CLEAN = HEADER + BODY
VALUES = [[0.1, -1234.5, 7], [2.25, 0.1 + 0.2, -3], [-1.125, 5e-7, 12], [4.5, 6.5, 5]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def each_line(text, change):
    return "".join(f"{change(i, line)}\n" for i, line in enumerate(text.splitlines()))


def quoted(text, separator):
    return each_line(text, lambda _, line: '"' + line.replace(separator, '","') + '"')


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    **{name: CLEAN.encode(name) for name in ("utf-32", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "cr": CLEAN.replace("\n", "\r"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "no last newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": each_line(CLEAN, lambda _, line: "  " + line.replace(",", "   ") + " "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": quoted(CLEAN, ","),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "decimal commas in quotes": quoted(GERMAN, ";"),
    "thousands commas": CLEAN.replace("-1234.5", '"-1,234.5"'),
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "thousands apostrophes": CLEAN.replace("1234", "1'234"),
    "unicode minus": CLEAN.replace("-", "−"),
    "brackets": CLEAN.replace("-1234.5", "(1234.5)").replace("-3", "3-"),
    "sep line": "sep=;\r\n" + GERMAN,
    "title": "Run 3, plate 2, day 1, again\n\n" + CLEAN,
    "padded title": "Run 3,,\n,,\n" + CLEAN,
    "settings": "Gain,5\nSize,512,512\n" + CLEAN,
    "comments": "# made today\n" + CLEAN.replace("\n4.5", "\n# paused, twice\n4.5") + "#end",
    "numpy header": "# " + CLEAN.replace(",", " "),
    "numpy header and commas": "# " + CLEAN,
    "groups": "Size,Other,Other\n" + CLEAN,
    "units": HEADER + "µm,[1/s],mV\n" + BODY,
    "dashes for units": HEADER + "-,-,-\n" + BODY,
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n  \n"),
    "separators below": CLEAN + ",,\n,,\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in the body": HEADER + BODY.replace("\n", ",\n"),
    "totals": CLEAN + ",,\nTotal,1,21\nMean,2,3\n",
    "footnote": CLEAN + "\nMeasured on Monday",
    "code fence": f"```csv\n{CLEAN}```\n",
    "pandas index": each_line(CLEAN, lambda i, line: f"{7 * i % 5 if i else ''},{line}"),
    "R row names": each_line(CLEAN, lambda i, line: f'"{i}",{line}' if i else line),
    "R table": each_line(CLEAN.replace(",", " "), lambda i, line: f'"c {i}" {line}' if i else line),
    "labels": each_line(CLEAN, lambda i, line: f"plate 1234567890123456789012345 a;{i},{line}"),
}


@pytest.mark.parametrize("saved", SAVED)
def test_files_as_people_save_them(read, saved):
    table = read(SAVED[saved])
    assert table.names == ["Größe", "b", "c"]
    assert table.values.tolist() == VALUES
    assert table.usable.all()


def test_a_clean_file_needs_no_remark(read):
    table = read(CLEAN)
    assert (table.notices, table.order) == ([], None)


@pytest.mark.parametrize("above", ["", "My data\n", "# made today\n"])
def test_no_header(read, above):
    table = read(above + BODY)
    assert (table.names, table.values.tolist()) == (["x1", "x2", "x3"], VALUES)


@pytest.mark.parametrize("first", ["NA,NA,3", "1,,", "1,1,1", "1,2,3"])
def test_an_odd_first_row_is_still_data(read, first):
    assert read(f"{first}\n{BODY}").values[1:].tolist() == VALUES


@pytest.mark.parametrize("header", ["0,1", "Na,K", "m,s", "x,2", "#,b"])
def test_odd_names_are_still_a_header(read, header):
    table = read(f"{header}\n1.5,2.5\n0.5,3.5\n2.5,1.5\n")
    assert (table.names, len(table.values)) == (header.split(","), 3)


def test_wavelengths_as_names(read):
    assert read("cell,400,410\na,1.5,2.5\nb,0.5,3.5\n").names == ["400", "410"]


def test_a_repeated_header_is_no_row(read):
    assert read(CLEAN + CLEAN).values.tolist() == 2 * VALUES


def test_encodings(read):
    content = CLEAN.replace("Größe", "Размер").encode("cp1251")
    assert "--encoding" in read(content).notices[0]
    assert read(content, encoding="cp1251").names[0] == "Размер"
    for encoding in ("utf-8", "klingon"):
        with pytest.raises(ValueError, match="--encoding"):
            read(content, encoding=encoding)


@pytest.mark.parametrize("separator", ",;\t")
def test_rows_of_gaps_keep_their_place(read, separator):
    text = "a,b\n1,2\n,\n\n3,5\nNA,n/a\n#DIV/0!,6\n4,inf\n7,1\n,\n"
    table = read(text.replace(",", separator), ["a", "b"])
    expected = [[1, 2], [nan, nan], [3, 5], [nan, nan], [nan, 6], [4, np.inf], [7, 1]]
    assert_array_equal(table.values, expected)
    assert table.usable.nonzero()[0].tolist() == [0, 2, 6]
    assert "Skipped 4 of 7 rows" in table.notices[0]


@pytest.mark.parametrize(
    ("text", "value", "point", "comma"),
    [
        ("a;b\n\n7;2\n1,234;5\n", "1,234", 1234, 1.234),
        ("a;b\n\n7;2\n1.234;5\n", "1.234", 1.234, 1234),
        ("a\tb\n\n7\t2\n1.234\t5\n", "1.234", 1.234, 1234),
        ('a,b\n\n7,2\n"1,234",5\n', "1,234", 1234, 1.234),
    ],
)
def test_ambiguous_numbers_are_refused_until_told(read, text, value, point, comma):
    with pytest.raises(ValueError, match=rf"'{value}' \(line 4, column 'a'\).*--decimal"):
        read(text)
    assert read(text, decimal=".").values[1, 0] == point
    assert read(text, decimal=",").values[1, 0] == comma


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("a;b\n1,234;0,5\n7;2\n", [1.234, 0.5]),
        ("a;b\n1.234;0,5\n7;2\n", [1234, 0.5]),
        ("a;b\n1,234;1.234\n0,5;0.5\n", [1.234, 1.234]),
        ("a,b\n1.234,5\n7,2\n", [1.234, 5]),
        ("a\tb\n1.234\t5\n7.125\t2\n", [1.234, 5]),
    ],
)
def test_context_settles_a_number(read, text, first):
    assert read(text).values[0].tolist() == first


def test_surprises_far_down_the_file(read):
    start = "a;b\n" + "1;2\n3;5\n" * 600
    assert read(start + "1,234;0,5;;\n").values[-1].tolist() == [1.234, 0.5]
    with pytest.raises(ValueError, match="line 1202"):
        read(start + "1.234;5\n")
    with pytest.raises(ValueError, match="Line 1202 has 3 fields"):
        read(start + "1;5;6\n")


@pytest.mark.parametrize("dialect", [{}, {"sep": ";", "decimal": ","}, {"float_format": "%.18e"}])
def test_every_bit_survives(read, dialect):
    values = np.random.default_rng(0).normal(size=(300, 3)) * [1e-12, 1, 1e17]
    assert_array_equal(read(pd.DataFrame(values).to_csv(**dialect)).values, values)


@given(st.floats(allow_nan=False))
def test_the_slow_path_is_exact_too(value):
    assert readings(repr(value).replace("-", "−"))[0] == value
    assert readings(repr(value).replace(".", ","))[1] == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        ("\ufeff\n \n,,\n", "empty"),
        (HEADER, "no data rows"),
        ("a\n1.5\n2.5\n", "only 'a' is usable"),
        ("kind,colour\ncat,black\ndog,brown\n", "two or more columns"),
        (bytes(range(256)) * 4, "binary"),
        (CLEAN.encode() + bytes(4096), "damaged"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
        (CLEAN.encode("utf-16")[:-1], "not whole Unicode"),
        (CLEAN + "1.5,2", "middle of its last row"),
        (CLEAN + '"1.5,2,3\n1,2,3\n', "never closed"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "Line 2 has 4 fields.*decimal commas"),
        ("a b c\n1 2 3\n4 6\n7 8 1\n", "Line 3 has 2 fields"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "old .xls"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_refusals(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_wrong_paths_and_options(read, tmp_path):
    with pytest.raises(ValueError, match="is a folder"):
        read_table(tmp_path)
    with pytest.raises(ValueError, match="no file at"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="--decimal"):
        read(CLEAN, decimal="comma")
    with pytest.raises(ValueError, match="--key"):
        read(CLEAN, key="Sheet1")


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS", "MAX_BYTES"])
def test_limits_apply_before_parsing(read, monkeypatch, limit):
    monkeypatch.setattr(_table, limit, 2)
    monkeypatch.delattr(pd, "read_csv")
    with pytest.raises(ValueError, match="limit of 2 "):
        read(CLEAN)
