"""What the readers take and give, and how much they accept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from eqflow_fit.names import TableError

MAX_ROWS = 20_000_000
MAX_COLUMNS = 200_000
MAX_CELLS = 250_000_000  # 2 GB as float64; of a sparse matrix, only stored entries count
MAX_BYTES = 2_000_000_000  # of text or of a workbook, unpacked
MAX_LINE = 10_000_000  # bytes, which take over ten times as much memory once split

Floats = NDArray[np.float64]
Matrix = Floats | sparse.csr_matrix


@dataclass(frozen=True)
class Table:
    """The chosen columns of a table.

    Attributes:
        values: A row for every data row, in order, with NaN for gaps, (n, d). It may be sparse.
            Images have shape (n, d, h, w).
        names: The d column names, all different. A bare array in memory has none.
        usable: The rows with no gap or infinity, (n,).
        order: The hint column as numbers, with NaN for gaps, (n,). It is never among the values.
        notices: Sentences for the user on what was assumed, left out or skipped.
        reading: What a flow must know to read such a table again: the ``key`` in an AnnData, whether it
            was ``transposed``, or the columns ``kept`` of a bare array's ``width``.
    """

    values: Any
    names: list[str] | None
    usable: NDArray[np.bool_]
    order: Floats | None
    notices: list[str]
    reading: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Request:
    """The user's options."""

    columns: Sequence[str] | None = None
    order: str | None = None
    key: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    transpose: bool | None = None
    compensate: bool = True


@dataclass(frozen=True)
class Grid:
    """Data rows as a parser left them: each column holds numbers, text or both.

    Attributes:
        header: The names as written, or None if the file has none.
        columns: One array of cells for each column.
        notices: What the reader has to say so far.
        place: Where a data row is in the file, such as "line 7".
        marks: The decimal marks that the file is already known to use.
        categories: The places of columns that are labels, even if they look like numbers.
        labels: How many of the first columns only label the rows, and are never fitted.
    """

    header: list[str] | None
    columns: list[NDArray[Any]]
    notices: list[str] = field(default_factory=list)
    place: Callable[[int], str] = lambda row: f"row {row + 1}"
    marks: frozenset[str] = frozenset()
    categories: Sequence[int] = ()
    labels: int = 0


def check_size(
    rows: int = 0, columns: int = 0, cells: int | None = None, size: int = 0, line: int = 0
) -> None:
    """Refuse a table that is past a limit."""
    cells = rows * columns if cells is None else cells
    for count, limit, unit, remedy in (
        (rows, MAX_ROWS, "rows", "Save a random sample of the rows."),
        (columns, MAX_COLUMNS, "columns", "Save fewer columns, with a row for each snapshot."),
        (cells, MAX_CELLS, "values", "Save fewer rows or columns, or an embedding such as PCA."),
        (size, MAX_BYTES, "bytes", "Save fewer rows or columns, or save it as .npy."),
        (line, MAX_LINE, "bytes in a line", "Save it with a line for each snapshot."),
    ):
        if count > limit:
            raise TableError(f"The table is past the limit of {limit:,} {unit}. {remedy}")


def extra(module: str) -> ModuleType:
    """Import one of the optional readers."""
    try:
        return import_module(module)
    except ImportError:
        raise TableError(
            f"This kind of file needs {module.partition('.')[0]}. In a clone of eqflow, run: "
            "pip install '.[readers]'"
        ) from None
