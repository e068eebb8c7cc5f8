"""Turn cells into numbers, however they are spelled."""

import re
import unicodedata
from dataclasses import dataclass
from math import nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqflow_fit.tables._table import Floats, Grid, TableError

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
