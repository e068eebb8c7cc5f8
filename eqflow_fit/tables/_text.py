"""Delimited text: work out its encoding and dialect from the first lines, then let pandas parse it."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import islice, zip_longest
from pathlib import Path
from statistics import median_low, mode
from typing import Any

import numpy as np
import pandas as pd
from charset_normalizer import from_bytes

from eqflow_fit.names import TableError, counted
from eqflow_fit.tables._cells import Column, is_gap, is_number
from eqflow_fit.tables._columns import from_grid
from eqflow_fit.tables._layout import SAMPLE_ROWS, Layout, find_layout, without_footer
from eqflow_fit.tables._table import MAX_BYTES, Request, Table, check_size

Record = tuple[int, list[str]]  # the line on which a row begins, and its cells

_SAMPLE_BYTES = 200_000
_DECLARED = re.compile(rb'"?sep=(.)"?[,;\t]*(?=\n)', re.IGNORECASE)
_BEGINS_WITH_A_WORD = re.compile(rb'\n *"?(?:[A-Za-z\[<=*\x80-\xff]|--)[^\n]*(?=\n)')
_COMMENT = re.compile(rb"\n(?:#(?:#* |#\w)[^\n]*|#[^\n,;\t|/!?]*|```\w*)(?=\n|\Z)")
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_TRY = "If names look wrong, give --encoding, such as utf-8, cp1251, shift_jis or gbk."
_PACKED: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh\d": bz2.open, rb"\xfd7zX": lzma.open}
_CONTROLS = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_FIELDS = re.compile(
    r"(?im)^(?:#! FIELDS|#\$LABELS|# ?(?:fields|columns):|ITEM: ATOMS) +([a-z]\S*[ ,\t]+\S.*)"
)
_LEGEND = re.compile(r'(?m)^@ *(?:s|legend string )(\d+)(?: legend)? +"(.*)"')
_AXIS = re.compile(r'(?m)^@ *[xy]axis +label +"(.*)"')
_ASIDES = re.compile(r"(?m)^ITEM: (?!ATOMS)(?s:.*?)(?=^ITEM: ATOMS|\Z)|^(?:[#@&]|ITEM: ).*")
_AROUND_THERMO = re.compile(rb"(?ms)(?:\A|^Loop time).*?(?=^ *Step |\Z)|^WARNING[^\n]*")


def read_delimited(path: Path, request: Request) -> Table:
    """The table in a CSV, TSV or whitespace-separated file."""
    content, notices = read_text(path, request.encoding)
    check_size(rows=content.count(b"\n") - SAMPLE_ROWS)
    check_size(line=max(map(len, io.BytesIO(content)), default=0))
    content, names = commented_names(re.sub(rb"\A\s*```\w*", b"", content))
    if declared := _DECLARED.match(content):
        content = content[declared.end() :]
    separator = declared[1].decode() if declared else _separator(content)
    content = _without_empty_end(content, separator)
    content = _without_strays(content, separator, notices)
    sample = _sample(content, separator)
    if not sample:
        raise TableError("The file is empty. Export the table again.")
    layout = find_layout([_without_hash(cells, separator) for _, cells in sample])
    if layout.start >= len(sample):
        raise TableError("The file has a header but no data rows. Export the table again.")
    if names and layout.header is None:
        layout = replace(layout, header=names + [""] * (len(sample[0][1]) - len(names)), notices=[])

    # Blank out all that is not data, rather than cut it, so that lines keep their numbers.
    above = sample[layout.start][0] - 1
    *preamble, content = content.split(b"\n", above)
    content, repeats = without_repeats(b"\n" * above + content, preamble)
    if repeats:
        notices.append(f"Stacked {repeats + 1:,} tables that have the same header.")
    content = content.replace("−".encode(), b"-")  # keeps such columns on the fast path
    content, comments = _COMMENT.subn(b"\n", content)
    if comments:
        notices.append(f"Skipped {counted(comments, 'comment line')} among the data.")
    sample = _sample(content, separator)
    if not sample:
        raise TableError("The file holds only comments. Export the table again.")
    layout = _with_row_names(layout, sample)
    width = max(len(layout.header or ()), *(len(cells) for _, cells in sample))
    check_size(content.count(b"\n") - above, width)
    _refuse_cut_off(content, separator, sample)

    marks = {request.decimal} if request.decimal else _marks(sample, separator, notices)
    frame = _parse(content, separator, width, marks)
    if layout.header and frame.iloc[:, len(layout.header) :].notna().any(axis=None):
        _refuse_ragged(content, separator, len(layout.header))
    if separator == " " and frame[width - 1].isna().any():
        frame = _by_position(content, width, marks)

    @cache
    def lines() -> list[int]:
        return [line for line, _ in _records(content, separator)]

    columns = [column.to_numpy() for _, column in frame.items()]
    grid = without_footer(columns, layout, lambda row: f"line {lines()[row]}")
    return from_grid(replace(grid, notices=notices + grid.notices, marks=frozenset(marks)), request)


def _records(content: bytes, separator: str) -> Iterator[Record]:
    """The rows that pandas will see, with their line numbers, which it does not keep."""
    text = io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="\n")
    lines = (line.replace("\t", " ").strip() for line in text) if separator == " " else text
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    for cells in reader:
        if len(cells) > 1 or "".join(cells).strip(" \t"):
            yield line, cells
        line = reader.line_num + 1


def _sample(content: bytes, separator: str) -> list[Record]:
    sample, size = list[Record](), 0
    for record in islice(_records(content, separator), SAMPLE_ROWS):
        check_size(columns=len(record[1]))
        sample.append(record)
        size += sum(map(len, record[1]))
        if size > _SAMPLE_BYTES and len(sample) >= 8:
            break
    return sample


def _separator(content: bytes) -> str:
    """The separator that splits the rows and leaves the most digits standing as numbers."""
    scores = dict[str, float]()
    for separator in "\t;|, ":
        try:
            rows = [cells for _, cells in _sample(content, separator) if any(cells)]
        except csv.Error:  # a wide table, split wrongly, makes one huge field
            continue
        rows = rows[len(rows) // 2 :][:50]
        if not rows or median_low(map(len, rows)) < 2:
            continue
        cells = [cell.strip() for row in rows for cell in row[:200]]
        if separator == " " and scores:  # spaces also occur inside labels and dates
            words = "".join(cell for cell in cells if not is_number(cell))
            if "\t" in scores or re.search("[,;|]", words):
                continue
        scores[separator] = sum(len(cell) for cell in cells if is_number(cell)) / len(rows)
    return max(scores, key=scores.__getitem__, default=",")


def _without_empty_end(content: bytes, separator: str) -> bytes:
    """Spreadsheets write bare separators for formatted rows below the data."""
    last = len(content.rstrip(f'{separator}" \t\n'.encode()))
    return content[: content.find(b"\n", last) + 1 or None] if last else b""


def _without_strays(content: bytes, separator: str, notices: list[str]) -> bytes:
    """The table is the largest set of lines of one shape. Blank the lines that cannot be rows of it."""
    rows = [(line, cells) for line, cells in _sample(content, separator) if is_number(cells[0])]
    width = mode(len(cells) for _, cells in rows) if rows else 0
    lines = [line for line, cells in rows if len(cells) == width and sum(map(is_number, cells)) > 1]
    if len(lines) < 10:
        return content
    *above, body = content.split(b"\n", lines[0] - 1)
    strays, last = [], body.rfind(b"\n", 0, -1)

    def fields(line: bytes) -> list[str]:
        return next(_records(line, separator), (0, [""]))[1]

    def blanked(match: re.Match[bytes]) -> bytes:
        cells = fields(line := match[0][1:])
        below = fields(body[match.end() : body.find(b"\n", match.end() + 1)])
        could_be_a_row = len(cells) == width and "".join(cells[1:]).strip()
        is_among_rows = match.end() <= last and (len(below) == width or not is_number(below[0]))
        begins_as_a_row = is_gap(cells[0]) or is_number(cells[0])
        if could_be_a_row or begins_as_a_row or line in above or not is_among_rows:
            return match[0]
        strays.append(re.sub(rb"\d+", b"0", line))
        return b"\n"

    body = _BEGINS_WITH_A_WORD.sub(blanked, body)
    # Above the rows, other lines may be the header. Those that cannot are markers, or begin with a number.
    for index, line in enumerate(above):
        is_preamble = is_number(fields(line)[0]) and len(fields(line)) != width and separator == " "
        if re.sub(rb"\d+", b"0", line) in strays or is_preamble:
            above[index] = b""
            strays.append(b"-")
    if strays:
        notices.append(f"Skipped {counted(len(strays), 'line')} of another shape than the rows.")
    return b"\n".join([*above, body])


def _by_position(content: bytes, width: int, marks: set[str]) -> pd.DataFrame:
    """Columns of fixed width, in which blank cells show by their place. Other short rows are refused."""
    lines = content.count(b"\n") + 1
    frame = pd.read_fwf(io.BytesIO(content), header=None, dtype=str, infer_nrows=lines)
    has_spaces = any(each.str.contains(" ").any() for _, each in frame.items())
    is_split = frame.shape[1] == width and not has_spaces
    if not (is_split and (frame.isna() & frame.bfill(axis=1).notna()).any(axis=None)):
        _refuse_ragged(content, " ", width)
        return _parse(content, " ", width, marks)
    return _parse(frame.to_csv(sep="\t", header=False, index=False).encode(), "\t", width, marks)


def _without_hash(cells: list[str], separator: str) -> list[str]:
    """NumPy writes its header as a comment."""
    if separator == " " and cells[0] == "#":
        return cells[1:] or cells
    return [re.sub(r"^#\s*(?=[^\W\d][^/!?]*$)", "", cells[0]), *cells[1:]]


def _with_row_names(layout: Layout, sample: list[Record]) -> Layout:
    """R writes no name above its row names, so its header is one field short."""
    rows = [cells for _, cells in sample]
    numbers = [cells[0] for cells in rows if is_number(cells[0])]
    if (
        layout.header
        and all(len(cells) == len(layout.header) + 1 for cells in rows)
        and any(cells[-1].strip() for cells in rows)
        and (len(set(numbers)) == len(numbers) or numbers[:3] == ["1", "2", "3"])  # may restart
        and 3 * sum(map(str.isdecimal, numbers)) >= len(numbers)  # a row drawn twice is 142.1
    ):
        notice = "The header is one name short, so the first column was taken for row names."
        return replace(layout, header=["", *layout.header], notices=[*layout.notices, notice])
    return layout


def _marks(sample: list[Record], separator: str, notices: list[str]) -> set[str]:
    """The decimal marks that the first rows prove, or that the separator makes safe to assume."""
    by_column = zip_longest(*(cells for _, cells in sample), fillvalue="")
    columns = [Column.of(np.array(cells, object)) for cells in by_column]
    if marks := set[str]().union(*(column.marks for column in columns)):
        return marks
    doubtful = [column for column in columns if column.doubtful.any() and not column.is_text]
    if not doubtful or separator == ";" or any("," in "".join(c.cells) for c in doubtful):
        return set()
    if separator != ",":
        # Instruments print three decimals throughout, whereas 987 beside 1.234 suggests thousands.
        if any((column.point == column.comma).any() for column in doubtful):
            return set()
        example = doubtful[0].cells[doubtful[0].doubtful.argmax()]
        notices.append(
            f"Took the point in {example!r} for a decimal mark. If it separates thousands, give "
            "--decimal , instead."
        )
    return {"."}


def _parse(content: bytes, separator: str, width: int, marks: set[str]) -> pd.DataFrame:
    mark = "," if marks == {","} else "."
    # Where pandas could settle a doubt by itself, keep the text.
    settled = len(marks) == 1 or b"." not in content or (separator == "," and not marks)
    try:
        return pd.read_csv(
            io.BytesIO(content),
            sep=r"\s+" if separator == " " else separator,
            names=range(width),
            dtype=None if settled else object,
            decimal=mark,
            skipinitialspace=True,
            keep_default_na=False,
            na_values=["", "NA", "NaN", "nan"],  # rarer spellings take the slower path
            float_precision="round_trip",  # the default is off by one in the last place
        )
    except pd.errors.ParserError as error:
        if "EOF inside string" in str(error):
            raise TableError(
                "A quotation mark is opened and never closed. Remove it or, if the file was cut "
                "short, copy it again."
            ) from None
        _refuse_ragged(content, separator, width)
        # What is left is separators that trail some rows only.
        widest = max(len(cells) for _, cells in _records(content, separator))
        if widest <= width:
            raise
        check_size(content.count(b"\n"), widest)
        return _parse(content, separator, widest, marks)


def _refuse_ragged(content: bytes, separator: str, width: int) -> None:
    """Refuse a row whose values cannot be matched to columns."""
    for line, cells in _records(content, separator):
        short = separator == " " and len(cells) < width and any(map(is_number, cells))
        if short or "".join(cells[width:]).strip():
            raise TableError(
                f"Line {line} has {counted(len(cells), 'field')} where the table has {width}. Give "
                "every column a name and every gap an NA (also if the columns have fixed widths), "
                "and put quotes around values that hold the separator, such as decimal commas in a "
                "comma-separated file."
            )


def _refuse_cut_off(content: bytes, separator: str, sample: list[Record]) -> None:
    last = content[content.rfind(b"\n") + 1 :]
    width = min((len(cells) for _, cells in sample[:-1]), default=0)
    for _, cells in _records(last, separator):
        if len(cells) < width and any(map(is_number, cells)):
            raise TableError(
                f"The file stops in the middle of its last row, after {len(cells)} of {width} "
                "fields. Copy or export it again, or delete that line."
            )


def opened(path: Path) -> Any:
    """A file to read bytes from, unpacked if it is compressed."""
    with path.open("rb") as file:
        start = file.read(4)
    return next((way for mark, way in _PACKED.items() if re.match(mark, start)), open)(path, "rb")


def unpacked(path: Path) -> bytes:
    """The content of a file that may be compressed."""
    with opened(path) as file:  # measure first: a small archive can fill the memory
        is_plain = isinstance(file, io.BufferedReader)
        check_size(size=path.stat().st_size if is_plain else file.seek(MAX_BYTES + 1))
        file.seek(0)
        return bytes(file.read())


def read_text(path: Path, encoding: str | None) -> tuple[bytes, list[str]]:
    """The content, and a notice if its encoding had to be assumed."""
    try:
        among = [codecs.lookup(encoding).name] if encoding else _ENCODINGS
    except LookupError:
        raise TableError(f"Unknown --encoding {encoding!r}. {_TRY}") from None
    found = from_bytes(unpacked(path), cp_isolation=among, threshold=10).best()
    content = str(found).encode() if found else b"\0"
    head = content[:65536].partition(bytes(256))[0]
    if content[:1] == b"\0" or len(_CONTROLS.findall(head)) > 2 + 0.03 * len(head):
        raise TableError(
            f"It is in a binary format that eqflow does not know, or is not whole "
            f"{encoding or 'Unicode'} text. Export it as CSV. {_TRY}"
        )
    if bytes(256) in content:
        raise TableError("It is damaged: part of the text is blank bytes. Copy or export it again.")
    content = content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a").replace(b"\0", b" ")
    is_assumed = found and found.encoding == "cp1252" and not (encoding or content.isascii())
    notice = f"The file is not UTF-8, so it was read as Western European (cp1252). {_TRY}"
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n"), [notice] if is_assumed else []


def commented_names(content: bytes) -> tuple[bytes, list[str]]:
    """The rows alone, on the same lines, and any names that PLUMED, GROMACS or LAMMPS put aside."""
    if content.startswith(b"LAMMPS ("):
        return _AROUND_THERMO.sub(lambda aside: b"\n" * aside[0].count(b"\n"), content), []
    head = content[:100_000].decode(errors="ignore")
    if not (_FIELDS.search(head) or re.search(r"(?m)^@ *(TYPE |title |[xy]axis |s\d+ )", head)):
        return content, []
    text = content.decode()
    fields = {tuple(line.split("," if "," in line else None)) for line in _FIELDS.findall(text)}
    legends, axes = dict.fromkeys(_LEGEND.findall(text)), _AXIS.findall(text)
    if len(fields) > 1 or len(dict(list(legends))) < len(legends):
        raise TableError("Its columns change part of the way down. Save each part as its own file.")
    # Without legends, the one series is named by its axis.
    series = [(axes or [""])[0], *(name for _, name in legends)] if legends else axes[:2]
    rows = _ASIDES.sub(lambda aside: "\n" * aside[0].count("\n"), text)
    return rows.encode(), list(fields.pop()) if fields else series


def without_repeats(content: bytes, above: list[bytes]) -> tuple[bytes, int]:
    """Blank the lines ``above`` the data where appended tables repeat them, and count the repeats."""
    lines = [line for line in above if re.search(rb"[A-Za-z\x80-\xff]", line)]
    if not lines or not (repeats := content.count(b"\n" + lines[-1] + b"\n")):
        return content, 0
    return re.sub(b"(?m)^(?:" + b"|".join(map(re.escape, lines)) + b")$", b"", content), repeats
