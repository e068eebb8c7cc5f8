"""Turn what users hold into a matrix of numbers: arrays, tensors, data frames and AnnData."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eqflow_fit.inputs.arrays import as_tensor, unmasked
from eqflow_fit.inputs.columns import CONSTANT, WIDEST, Columns, flaws, remarks
from eqflow_fit.inputs.layouts import arranged
from eqflow_fit.inputs.single_cell import choose_part, names_in, parts_of
from eqflow_fit.names import joined_names, listing, tidy, unique_names


@dataclass(frozen=True)
class Table:
    """A dense or sparse ``matrix``, the ``names`` of its columns, and how it was read.

    If its rows are not those of the user's table, ``rearranged`` holds all its columns.
    """

    matrix: Any
    names: list[str] | None
    notices: list[str] = field(default_factory=list)
    reading: dict[str, Any] = field(default_factory=dict)
    rearranged: Columns | None = None

    def select(self, names: Sequence[str]) -> "Table":
        """Some of the columns, in this order."""
        places = {name: place for place, name in enumerate(self.names or ())}
        places = {tidy(name): place for name, place in places.items()} | places
        if missing := [name for name in names if name not in places]:
            raise ValueError(
                f"The flow needs the columns [{listing(missing)}]. The table has {listing(list(places))}."
            )
        if list(names) == self.names:
            return self
        return replace(self, matrix=self.matrix[:, [places[n] for n in names]], names=list(names))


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
    """A pandas frame with its index as columns, unless that only numbers the rows."""
    index = frame.index
    is_plain = index.name is None and index.dtype.kind in "iuf" and index.is_unique
    return frame if is_plain else frame.reset_index(allow_duplicates=True)


def _cells(cells: Any) -> np.ndarray:
    if str(getattr(cells, "dtype", "")) == "category":  # labels, even if they are numbers
        return np.asarray(cells, object)
    is_nullable = hasattr(cells, "iloc") and cells.dtype.kind in "fiu"
    return cells.to_numpy(float, na_value=np.nan) if is_nullable else np.asarray(unmasked(cells))


def _stacked(columns: Columns, names: Sequence[str]) -> Table:
    places = Table(np.arange(len(columns))[None], list(columns)).select(names).matrix[0]
    cells = list(columns.values())
    cells = [np.array(cells[j].tolist()) if cells[j].dtype == object else cells[j] for j in places]
    if other := [n for n, each in zip(names, cells, strict=True) if each.dtype.kind not in "fiubc"]:
        raise ValueError(f"The columns [{listing(other)}] are not numbers. Drop or convert them.")
    return Table(as_tensor(np.stack(cells, -1) if names else np.empty((0, 0))), list(names))


def _anndata(x: Any, names: Sequence[str] | None, key: str | None) -> Table:
    key, notices = choose_part(x, key, names)
    values = parts_of(x)[key]
    if hasattr(values, "columns"):
        table = read(values, names)
        return replace(table, notices=notices + table.notices, reading={"key": key})
    values = values.to_memory() if hasattr(values, "to_memory") else values
    matrix = values.tocsr() if hasattr(values, "tocsr") else as_tensor(np.asanyarray(values))
    table = Table(matrix, names_in(x, key), notices, {"key": key})
    return table.select(names) if names else table


def read(
    x: Any,
    names: Sequence[str] | None = None,
    key: str | None = None,
    transpose: bool | None = False,
) -> Table:
    """The columns with these ``names``, or else those that look like measurements."""
    if isinstance(x, Table):
        return x
    if hasattr(x, "var_names"):
        return _anndata(x.T if transpose else x, names, key)
    if (columns := named_columns(x)) is None:
        matrix: Any = x if hasattr(x, "tocsr") else as_tensor(x)
        matrix = matrix.T if transpose else matrix
        return Table(matrix.tocsr() if hasattr(x, "tocsr") else matrix, None)
    has_index = hasattr(x, "iloc") and x.ndim == 2 and transpose is not False
    indexed = with_index(x) if has_index else x
    found = arranged(columns if indexed is x else named_columns(indexed) or {}, transpose, names)
    columns, notices = found.columns if found.notices else columns, found.notices
    if not names:
        reasons = flaws(columns, found.transposed)
        if len(columns) > WIDEST:  # components ignore them, and they get a velocity of zero
            reasons = {name: reason for name, reason in reasons.items() if reason != CONSTANT}
        names = [name for name in columns if name not in reasons]
        notices = notices + remarks(reasons, {name: columns[name] for name in names})
    reading = {"transposed": True} if found.transposed else {}
    matrix = _stacked(columns, names).matrix
    return Table(matrix, list(names), notices, reading, columns if found.notices else None)
