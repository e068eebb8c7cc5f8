"""Find the table among titles, comments, units and totals."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from eqflow_fit.names import counted, joined_names, stand_alone
from eqflow_fit.tables._cells import is_gap, is_number
from eqflow_fit.tables._table import Grid

SAMPLE_ROWS = 1000
_UNIT = re.compile(
    r"|-|%|°.?|[(\[].*[)\]]|a\.?u\.?|units?|counts?|px|sec|min|h|deg|rad|ppm|K|1/\w+"
    r"|(?i:(milli|micro|nano)?(second|volt|amp|ampere|meter|metre|micron)s?|pixels?|sequence|frames?)"
    r"|[pnµμumck]?(m|s|g|l|L|M|V|A|N|Hz|Pa|mol)(\^?[23²³])?(/\S+)?"
)
_TOTAL = re.compile(r"(grand )?totals?|sum|summe|gesamt|mean|average|median|sd|std|stdev|sem")


@dataclass(frozen=True)
class Layout:
    """The header, the index of the first data row, and the columns that hold numbers."""

    header: list[str] | None
    start: int
    numeric: list[int]
    notices: list[str]


def find_layout(rows: list[list[str]]) -> Layout:
    """The layout of a table, from its first rows that are not blank."""
    kinds = ["".join(map(_kind, row)) for row in rows]
    late = [kind for kind in kinds[max(len(rows) // 2, len(rows) - 100) :] if "n" in kind] or kinds
    votes = Counter(j for kind in late for j, letter in enumerate(kind) if letter == "n")
    most = max(votes.values(), default=0)
    numeric = sorted(j for j in votes if 2 * votes[j] >= most)
    if not numeric:
        return Layout(rows[0], 1, [], [])
    # From here on, a row is a word such as "nn-w": what it holds where numbers belong.
    kinds = ["".join(kind[j : j + 1] or " " for j in numeric) for kind in kinds]
    solid = [2 * kind.count("n") > len(kind) for kind in kinds]
    # An instrument's settings hold numbers too, after their names.
    pure = [is_solid and "w" not in kind for is_solid, kind in zip(solid, kinds, strict=True)]
    runs = (i for each in (pure, solid) for i in range(len(rows)) if each[i : i + 3] == [True] * 3)
    body = next(runs, len(rows) - 1)
    headers = [i for i, kind in enumerate(kinds[:body]) if _is_wordy(kind)]

    if headers:
        end = next((i for i in range(headers[0], body) if pure[i]), body)
        top = max(i for i in headers if i < end)
        start = top + 1
        while top - 1 in headers and _describes(rows[top], rows[top - 1], numeric):
            top -= 1
        if "n" not in kinds[start] and _are_units(rows[start], rows[top], numeric):
            start += 1
    else:
        top = solid.index(True) if any(solid) else 0
        while top and _may_be_data(kinds[top - 1], rows[top - 1]):
            top -= 1
        if top and _is_partial_header(kinds[top - 1], rows[top - 1], rows[top]):
            top -= 1
        start = top + ("w" in kinds[top] or _are_numbered_names(rows[top:], numeric))

    header, first = rows[top] if start > top else None, top
    if header:
        while first and top - first < 5 and _are_groups(rows[first - 1], rows[top]):
            first -= 1
        header = joined_names(rows[first : top + 1]) if first < top else rows[top]
        if first < top and start < len(rows) and not "".join(rows[start][1:]).strip():
            start += 1  # pandas gives the name of the index a separate row
    notices = [f"Skipped {counted(first, 'row')} above the table."] if first else []
    if start == top:
        notices.append("There is no header, so the columns are named x1, x2... by position.")
    elif start > top + 1:
        below = counted(start - top - 1, "row")
        notices.append(f"Skipped {below} of units or longer names below the header.")
    elif "n" in kinds[top]:
        notices.append("Took the table's first row for its header, although it holds numbers.")
    return Layout(header, start, numeric, notices)


def _kind(cell: str) -> str:
    return " " if not cell.strip() else "-" if is_gap(cell) else "n" if is_number(cell) else "w"


def _is_wordy(kind: str) -> bool:
    # Na is sodium when it stands among names.
    return "w" in kind and 2 * (kind.count("w") + kind.count("-")) > len(kind)


def _is_partial_header(kind: str, row: list[str], below: list[str]) -> bool:
    """Names with numbers among them, or too few names, as when decimal commas split the values."""
    if row[0].startswith("#"):
        return False
    return (set(kind) == {"n", "w"} and len(row) == len(below)) or kind.count("w") > 1


def _may_be_data(kind: str, row: list[str]) -> bool:
    return "w" not in kind and bool(kind.strip()) and not row[0].startswith("# ")


def _filled(row: list[str], numeric: list[int]) -> list[str]:
    return [row[j].strip() for j in numeric if j < len(row) and row[j].strip()]


def _are_units(row: list[str], above: list[str], numeric: list[int]) -> bool:
    cells, names = (set(_filled(each, numeric)) for each in (row, above))
    units = [cell for cell in cells if _UNIT.fullmatch(cell)]
    return len(cells) <= len(names) and 2 * len(units) > len(cells)


def _describes(row: list[str], above: list[str], numeric: list[int]) -> bool:
    """Whether a row gives units or other names for those above, and is not the names below a title."""
    cells, names = _filled(row, numeric), _filled(above, numeric)
    if len(names) < len(numeric) - 1 or len(above) < len(row) - 2:
        return False
    if len(set(names)) < len(names):
        return _are_units(row, above, numeric)
    if not stand_alone(cells) and "" in above[1:-1]:  # groups, as in ,a,,b above Mean,SD,Mean,SD
        return False
    first, second = (" ".join(each[:40]).casefold() for each in (cells, names))
    alike = SequenceMatcher(None, first, second).ratio()
    repeats = len(set(cells)) < len(cells) == len(names) == len(numeric) > 2
    return alike > 0.45 or repeats or (len(names) > 1 and _are_units(row, above, numeric))


def _are_groups(row: list[str], names: list[str]) -> bool:
    """Whether a row labels runs of the columns below it, and is no title or setting."""
    labels = [cell.strip() for cell in row[1:] if cell.strip()]
    spans = not row[0].strip() or len(set(labels)) < len(labels) or len(set(names)) < len(names)
    is_wide = len(row) >= len(names) - 3 and not row[0].startswith("#")
    is_words = not all(map(is_number, labels)) or not row[0].strip()
    return bool(labels) and is_words and is_wide and (spans or names[:2] == ["", ""])


def _are_numbered_names(rows: list[list[str]], numeric: list[int]) -> bool:
    """Whether the first row is 0,1,2 as pandas writes it, or id,400,410 as a spectrometer does."""
    first = [rows[0][j].strip() for j in numeric if j < len(rows[0])]
    names = [int(cell) for cell in first if cell.isdecimal()]
    if len(names) < max(2, len(numeric) - 1) or names != sorted(set(names)):
        return False
    counting = names == list(range(len(names)))
    if counting and not rows[0][0].strip():
        return True
    below = [row[numeric[-1]].strip() for row in rows[1:] if numeric[-1] < len(row)]
    whole = sum(cell.lstrip("-").isdecimal() for cell in below)
    return 10 * whole < len(below) and (counting or not is_number(rows[0][0]))


def without_footer(
    columns: list[NDArray[Any]], layout: Layout, place: Callable[[int], str]
) -> Grid:
    """The data rows, short of any totals, notes and empty rows below them."""
    end, notices = len(columns[0]), list[str]()
    for row in reversed(range(end)):
        cells = ["" if pd.isna(column[row]) else str(column[row]).strip() for column in columns]
        filled = [j for j, cell in enumerate(cells) if cell]
        if not filled and notices:
            continue
        if not filled:
            break
        label = cells[filled[0]]
        note = len(filled) == 1 and filled[0] in layout.numeric and _kind(label) == "w"
        if not note and not (row and _is_total(label, columns[filled[0]][:row])):
            break
        end = row
        notices = [f"Skipped what is below the table, from {label[:40]!r} in {place(row)}."]
    while notices and end and all(pd.isna(column[end - 1]) for column in columns):
        end -= 1
    kept = [column[:end] for column in columns]
    return Grid(layout.header, kept, layout.notices + notices, place)


def _is_total(label: str, above: NDArray[Any]) -> bool:
    # A label that other rows share is a category.
    return bool(_TOTAL.fullmatch(label.lower().rstrip(":"))) and label not in above.tolist()
