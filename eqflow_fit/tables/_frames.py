"""Data frames of any library, and Parquet files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqflow_fit.names import TableError, joined_names, unique_names
from eqflow_fit.space import require_real, unmasked
from eqflow_fit.tables._cells import ranked
from eqflow_fit.tables._columns import from_grid
from eqflow_fit.tables._table import Grid, Request, Table, check_size, extra


def named_columns(x: Any) -> dict[str, np.ndarray] | None:
    """The columns of any data frame, a labelled row, or a mapping of arrays. Else ``None``."""
    if isinstance(x, Mapping) or hasattr(x, "iloc"):
        levels = zip(*x.keys(), strict=True) if getattr(x.keys(), "nlevels", 1) > 1 else None
        names = joined_names(list(levels)) if levels else list(map(str, x.keys()))
        pairs = list(zip(names, (cells for _, cells in x.items()), strict=True))
    elif fields := getattr(getattr(x, "dtype", None), "names", None):
        pairs = [(name, x[name]) for name in fields]
    elif hasattr(x, "collect_schema") or hasattr(x, "columns"):
        import narwhals

        frame = narwhals.from_native(x).lazy().collect()
        pairs = [(name, frame[name].to_numpy()) for name in frame.columns]
    else:
        return None
    names = [name for name, _ in pairs]
    names = names if len(set(names)) == len(names) else unique_names(names)
    return {name: _cells(cells) for name, (_, cells) in zip(names, pairs, strict=True)}


def with_index(frame: Any) -> Any:
    """A pandas frame with its index as columns, unless that only numbers the rows. Else as it is."""
    if not (hasattr(frame, "iloc") and frame.ndim == 2):
        return frame
    index = frame.index
    is_plain = index.name is None and index.dtype.kind in "iuf" and index.is_unique
    return frame if is_plain else frame.reset_index(allow_duplicates=True)


def _cells(cells: Any) -> np.ndarray:
    if str(getattr(cells, "dtype", "")) == "category":  # labels, even if they are numbers
        return np.asarray(cells, object)
    is_nullable = hasattr(cells, "iloc") and cells.dtype.kind in "fiu"
    return cells.to_numpy(float, na_value=np.nan) if is_nullable else np.asarray(unmasked(cells))


def cells_of(array: NDArray[Any]) -> NDArray[Any]:
    """A column as a grid holds it."""
    require_real(array)
    if array.dtype.kind == "S":
        return np.char.decode(array, "utf-8", "replace")
    return np.asarray(unmasked(array))


def from_frame(frame: Any, request: Request, notices: list[str], labels: int = 0) -> Table:
    """The table in a data frame or a mapping of vectors, whose first few columns may be mere ``labels``."""
    columns = named_columns(frame) or {}
    shapes = {cells.shape for cells in columns.values()}
    if len(shapes) > 1 or any(len(shape) != 1 for shape in shapes):
        raise TableError("The columns are not vectors of one length. Give a row for each snapshot.")
    categories = [j for j, kind in enumerate(getattr(frame, "dtypes", ())) if kind == "category"]
    if categories and request.order in columns and request.order in frame:
        columns[request.order] = np.asarray(ranked(frame[request.order]))
    cells = list(map(cells_of, columns.values()))
    grid = Grid(list(columns), cells, notices, categories=categories, labels=labels)
    return from_grid(grid, request)


def read_parquet(path: Path, request: Request) -> Table:
    """The whole file. An index that pandas saved counts if it holds labels or has a name."""
    file = extra("pyarrow.parquet").ParquetFile(path)
    check_size(file.metadata.num_rows, file.metadata.num_columns)
    return from_frame(with_index(file.read().to_pandas()), request, [])
