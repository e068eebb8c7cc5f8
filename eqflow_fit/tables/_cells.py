"""Turn cells into numbers however they are spelled, and times or labels into an order."""

import re
import unicodedata
from dataclasses import dataclass
from math import nan
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.api import guess_datetime_format

from eqflow_fit.names import TableError, find, listing, matches, tidy
from eqflow_fit.tables._table import Floats, Grid

GAPS = frozenset(
    {"", "-", "--", "–", "—", ".", "?", "na", "n/a", "n.a.", "nan", "-nan", "<na>", "nat", "nd"}
    | {"n.d.", "null", "none", "missing", "#n/a", "#na", "#div/0!", "#value!", "#ref!", "#name?"}
    | {"#num!", "#null!", "#spill!", "#calc!", "#nv", "#wert!", "#zahl!", "1.#qnan", "-1.#ind"}
)
_MOST_STRAYS = 0.2
_LABEL = re.compile(r"[A-HJ-Za-hj-z]")  # a quick way out; i may begin inf
_PLAIN = re.compile(r"[+-]?(\d+|inf|infinity)", re.IGNORECASE)
_NEGATIVE = re.compile(r"[−–]([\d.,].*)|\(([\d.,][^()]*)\)|([\d., ]*\d)-")
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?P<group>[{other} '’])\d{{3}}(?:(?P=group)\d{{3}})*)"
        rf"(?:[{mark}]\d+|{bare})?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, other, bare in ((".", ",", r"\."), (",", ".", ""))
}
_DATE = re.compile(
    r"\d{1,4}[-/.]\d\d?[-/.]\d|\d{4}-\d\d$|(\d\d?[ -])?[A-Za-z]{3,9}[ -][\d, ]*\d{4}"
)
_TIME_OF_DAY = re.compile(r"(-?\d+ days?,? \+?)?\d+:\d\d")
_MOST_READ = 0.8
_SECONDS = {"ps": 1e-12, "ns": 1e-9, "[uµμ]s": 1e-6, "ms(ec)?": 1e-3, "s|sec(ond)?s?": 1}
_SECONDS |= {"min(ute)?s?": 60, "h|h(ou)?rs?": 3_600, "d|days?": 86_400, "y(ea)?rs?": 31_556_952}


def readings(text: str) -> tuple[float, float]:
    """A cell's value if the decimal mark is a point, and if it is a comma; NaN if it has none.

    >>> readings("1,234"), readings("−1.234,5")
    ((1234.0, 1.234), (nan, -1234.5))
    """
    if _LABEL.match(text):
        return nan, nan
    text = (text if text.isascii() else unicodedata.normalize("NFKC", text)).strip()
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + negative[negative.lastindex or 0]
    text = text.replace("−", "-").replace("∞", "inf")
    if _PLAIN.fullmatch(text):
        return float(text), float(text)
    return _reading(text, "."), _reading(text, ",")


def _reading(text: str, mark: str) -> float:
    if not (match := _SPELLINGS[mark].fullmatch(text)):
        return nan
    return float((text.replace(match["group"], "") if match["group"] else text).replace(mark, "."))


def is_number(text: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    point, comma = readings(text)
    return point == point or comma == comma


def is_gap(text: str) -> bool:
    """Whether a cell is empty or says that the value is missing."""
    return text.strip().lower() in GAPS


@dataclass(frozen=True)
class Column:
    """Cells read both ways, since only the whole column or file can settle what 1,234 means.

    Attributes:
        point: The values if the decimal mark is a point.
        comma: The values if it is a comma.
        words: The cells that are neither numbers nor gaps.
    """

    cells: NDArray[Any]
    point: Floats
    comma: Floats
    words: NDArray[np.bool_]

    @classmethod
    def of(cls, cells: NDArray[Any], decimal: str | None = None) -> "Column":
        """Read cells; a stated decimal mark rules out the other."""
        if cells.dtype.kind in "fiu":
            values = cells.astype(np.float64, copy=False)
            return cls(cells, values, values, np.zeros(len(cells), bool))
        point, comma = np.full((2, len(cells)), nan)
        if cells.dtype.kind in "mM":
            return cls(cells, point, point, ~np.isnat(cells))
        filled = np.zeros(len(cells), bool)
        for row, cell in enumerate(cells):
            if isinstance(cell, float) or type(cell) is int:
                point[row] = comma[row] = cell
            elif cell is not None and not is_gap(text := str(cell)):
                filled[row] = True
                point[row], comma[row] = readings(text)
        if decimal:
            point = comma = point if decimal == "." else comma
        return cls(cells, point, comma, filled & np.isnan(point) & np.isnan(comma))

    @property
    def is_text(self) -> bool:
        """Whether the words are too many to be slips in a column of numbers."""
        if not (words := int(self.words.sum())):
            return False
        numbers = int((~np.isnan(np.fmax(self.point, self.comma))).sum())
        return numbers < 2 or words > max(1, _MOST_STRAYS * (words + numbers))

    @property
    def has_numbers(self) -> bool:
        """Whether any cell is a number."""
        return not (np.isnan(self.point).all() and np.isnan(self.comma).all())

    @property
    def marks(self) -> set[str]:
        """The decimal marks that some cell proves."""
        if self.point is self.comma or self.is_text:
            return set()
        point, comma = ~np.isnan(self.point), ~np.isnan(self.comma)
        return {mark for mark, only in ((".", point > comma), (",", comma > point)) if only.any()}

    @property
    def doubtful(self) -> NDArray[np.bool_]:
        """The cells that have two different values."""
        return (self.point < self.comma) | (self.point > self.comma)

    def numbers(self, name: str, grid: Grid) -> Floats:
        """The values, with the decimal mark that this column proves, or else the file."""
        if self.point is self.comma:
            return self.point
        marks = self.marks or grid.marks
        if len(marks) != 1 and self.doubtful.any():
            row = int(self.doubtful.argmax())
            raise TableError(
                f"{str(self.cells[row]).strip()!r} ({grid.place(row)}, column {name!r}) could be "
                f"{self.point[row]:.12g} or {self.comma[row]:.12g}. Give the decimal mark: "
                "--decimal . for the first, --decimal , for the second."
            )
        first, second = (self.comma, self.point) if "," in marks else (self.point, self.comma)
        return np.where(np.isnan(first), second, first)

    def first_word(self, grid: Grid) -> str:
        """Such as "'failed' in line 7"."""
        row = int(self.words.argmax())
        return f"{str(self.cells[row]).strip()[:40]!r} in {grid.place(row)}"


def split_order(text: str, names: list[str]) -> tuple[int, list[str] | None]:
    """The column and any labels in ``NAME`` or ``NAME=G1,S,G2``."""
    if "=" not in text or matches(text, names):
        return find("--order", text, names), None
    name, _, labels = text.partition("=")
    return find("--order", name, names), [tidy(label) for label in labels.split(",")]


def ranked(order: Any) -> Any:
    """Ordered categories as their ranks, and anything else as it is."""
    if not getattr(categories := getattr(order, "cat", order), "ordered", False):
        return order
    return np.where(np.asarray(categories.codes) < 0, np.nan, categories.codes)


def read_order(
    name: str,
    column: Column,
    labels: list[str] | None,
    notices: list[str],
    grid: Grid | None = None,
) -> Floats:
    """Numbers as they are, dates and times as seconds, and labels as their ranks."""
    if column.cells.dtype.kind in "mM":
        order = (column.cells - np.zeros((), column.cells.dtype)) / np.timedelta64(1, "s")
    elif labels is None and not column.is_text:
        order = column.numbers(name, grid or Grid(None, []))
    else:
        codes, kinds = pd.factorize(column.cells)
        texts = [f"{cell:.15g}" if isinstance(cell, float) else tidy(cell) for cell in kinds]
        values = _seconds(name, texts) if labels is None else _ranks(name, texts, labels, notices)
        order = np.append(values, np.nan)[codes]  # a gap has the code -1
    order = np.where(np.isfinite(order), order, np.nan)
    rises = np.diff(order) > 0
    if 0.8 < rises.mean() < 1 and len(np.unique(order)) < 0.6 * len(order):
        # One track follows another, and time starts again for each. Put them end to end.
        track = np.r_[0, np.cumsum(np.diff(order) < 0)]
        order = order + track * 2 * np.ptp(order[np.isfinite(order)])
    missing = np.isnan(order)
    if missing.all() or np.nanmin(order) == np.nanmax(order):
        raise TableError(
            f"--order {name!r} has fewer than two different values, so it gives no direction. "
            "Choose another column."
        )
    if missing.any():
        notices.append(
            f"--order {name!r} has no value for {missing.sum():,} of {len(order):,} rows. They "
            "can still be fitted."
        )
    return order


def _ranks(name: str, texts: list[str], labels: list[str], notices: list[str]) -> Floats:
    if len(set(labels)) < len(labels):
        raise TableError(f"--order repeats a label of {name!r}. Give each once, even in a cycle.")
    found = {text.casefold() for text in texts}
    if absent := [label for label in labels if label.casefold() not in found]:
        problem = f"Column {name!r} never holds {listing(absent)}. It holds {_labels(texts)}."
        if len(labels) - len(absent) < 2:
            raise TableError(f"{problem} Give --order two or more of these.")
        notices.append(problem)
    ranks = {label.casefold(): rank for rank, label in enumerate(labels)}
    ranks |= {label: rank for rank, label in enumerate(labels)}
    return np.array([ranks.get(text, ranks.get(text.casefold(), np.nan)) for text in texts], float)


def _with_unit(text: str) -> float:
    """A time such as ``0.01 sec``, in seconds. NaN if it is none."""
    match = re.fullmatch(r"([-+]?\d*[.,]?\d+(?:e[-+]?\d+)?) ?(\w+)", text.strip().lower())
    for unit, size in _SECONDS.items():
        if match and re.fullmatch(unit, match[2]):
            return float(match[1].replace(",", ".")) * size
    return np.nan


def _seconds(name: str, texts: list[str]) -> Floats:
    cells = pd.Series(texts, dtype=object)
    enough = _MOST_READ * sum(not is_gap(text) for text in texts)
    options = []
    if np.isfinite(times := np.array([_with_unit(text) for text in texts])).sum() >= enough:
        return times
    if sum(bool(_TIME_OF_DAY.match(text)) for text in texts) >= enough:
        full = cells.str.replace(r"^(\d+:\d\d)$", r"\1:00", regex=True)
        options = [pd.to_timedelta(full, errors="coerce")]
    elif first := next(filter(_DATE.match, texts), None):
        formats = {guess_datetime_format(first, dayfirst) or "mixed" for dayfirst in (True, False)}
        if re.match(r"\d\d?([-/.])\d\d?\1\d\d$", first):  # pandas guesses no two-digit years
            formats = {re.sub("/", first[-3], form) for form in ("%d/%m/%y", "%m/%d/%y")}
        options = [
            pd.to_datetime(cells, format=form, errors="coerce", utc=True)
            - pd.Timestamp(0, tz="UTC")
            for form in (["ISO8601"] if first[:4].isdecimal() else sorted(formats))
        ]
    seconds = [option.dt.total_seconds() for option in options]
    seconds.sort(key=lambda option: -option.count())
    if not seconds or seconds[0].count() < enough:
        raise TableError(
            f"--order {name!r} holds labels, in no known order: {_labels(texts)}. State it from "
            f'first to last, as in --order "{name}=first,second,third".'
        )
    best, other = seconds[0], seconds[-1]
    if best.count() == other.count() and not best.equals(other):
        example = cells[(best != other) & best.notna()].iloc[0]
        raise TableError(
            f"{example!r} in --order {name!r} could have the day or the month first. Write the "
            "dates as year-month-day, such as 2024-01-31."
        )
    return np.asarray(best, np.float64)


def _labels(texts: list[str]) -> str:
    return listing(sorted({text for text in texts if not is_gap(text)}))
