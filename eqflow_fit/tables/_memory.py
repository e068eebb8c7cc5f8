"""Arrays, tensors, data frames and AnnData in memory, by the rules for files."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eqflow_fit.names import TableError, listing, tidy
from eqflow_fit.space import WIDEST, as_tensor
from eqflow_fit.tables._cells import Column, ranked, read_order
from eqflow_fit.tables._columns import finish
from eqflow_fit.tables._frames import cells_of, from_frame, named_columns, with_index
from eqflow_fit.tables._measurements import INDEX, TIME, flaws
from eqflow_fit.tables._reshape import arranged
from eqflow_fit.tables._single_cell import choose_part, from_anndata, names_in, parts_of
from eqflow_fit.tables._table import Floats, Request, Table


def read_object(x: Any, request: Request, order: Any = None) -> Table:
    """The snapshots in an object. ``order`` has a value for each, if the request names no column."""
    if isinstance(x, Table):
        if request != Request():
            raise TableError("This table has been read already. Give those options to read_table.")
        table = x
    elif hasattr(x, "var_names"):
        x = x.T if request.transpose else x
        table = from_anndata(x, replace(request, transpose=None))
    elif (columns := named_columns(x)) is not None:
        indexed = with_index(x)
        labels = 0 if indexed is x else len(indexed.columns) - len(columns)
        table = from_frame(indexed, request, [], labels)
    else:
        table = _from_bare(x, request)
    if order is None:
        return table
    return replace(table, order=_lined_up(order, len(table.usable), getattr(x, "obs", x)))


def _from_bare(x: Any, request: Request) -> Table:
    """An array has no names, so only its values can show that a column is a time."""
    matrix = x.T if request.transpose else x
    matrix = matrix.tocsr() if hasattr(x, "tocsr") else as_tensor(matrix).detach().cpu().numpy()
    if matrix.ndim != 4 and (request.columns or request.order):
        raise TableError("An array's columns have no names. Index it, and give the order's values.")
    channels = list(request.columns) if request.columns else None
    table = Table(matrix, channels, np.ones(matrix.shape[:1], bool), None, [])
    if not (isinstance(matrix, np.ndarray) and matrix.ndim == 2 and 1 < matrix.shape[1] <= WIDEST):
        return table
    if not (np.ma.isMaskedArray(x) or np.isfinite(matrix).all()):
        return table  # which a fit refuses, naming the first gap
    reasons = flaws({str(j): values for j, values in enumerate(matrix.T)})
    kept = [j for j in range(matrix.shape[1]) if reasons.get(str(j)) not in (TIME, INDEX)]
    notices, reading = [], {}
    if len(kept) < matrix.shape[1]:
        notices = [f"Only the columns {kept} were fitted. The rest look like times or indices."]
        reading = {"width": matrix.shape[1], "kept": kept}
    table = finish(matrix[:, kept], list(map(str, kept)), None, notices)
    return replace(table, names=None, reading=reading)


def _lined_up(order: Any, rows: int, frame: Any) -> Floats:
    if hasattr(order, "iloc") and hasattr(frame, "iloc") and not order.index.equals(frame.index):
        labels = frame.index if len(frame) == rows else frame.columns
        if not (order.index.is_unique and order.index.isin(labels).any()):
            raise TableError(
                "The labels of the order do not match those of the rows. Give it the table's index, "
                "or pass order.to_numpy() to match by position."
            )
        order = order.reindex(labels)
    values = np.asanyarray(ranked(order.cpu() if hasattr(order, "cpu") else order))
    cells = cells_of(values.astype(float) if values.dtype == bool else values)
    if cells.shape != (rows,):
        raise TableError(
            f"The order has shape {cells.shape}. Give one value for each of {rows} rows."
        )
    try:
        return read_order("order", Column.of(cells), None, [])
    except TableError as error:  # labels that come with no column cannot be ranked in its name
        remedy = " Give numbers, dates or ordered categories."
        raise TableError(re.sub(r" (State it|Choose another).*", remedy, str(error))) from None


def fitted_columns(
    x: Any, names: Sequence[str] | None, key: str | None, transposed: bool | None
) -> Any:
    """A tensor or sparse matrix with the columns that a flow was fitted to, and every row."""
    if hasattr(x, "var_names"):
        key = choose_part(x, key, names)[0]
        if not hasattr(part := parts_of(x)[key], "columns"):
            part = part.to_memory() if hasattr(part, "to_memory") else part
            matrix = part.tocsr() if hasattr(part, "tocsr") else as_tensor(np.asanyarray(part))
            return matrix[:, _places(names, names_in(x, key))] if names else matrix
        x = part
    if (columns := named_columns(x)) is None:
        return x.tocsr() if hasattr(x, "tocsr") else as_tensor(x)
    if transposed is not False:
        found = arranged(named_columns(with_index(x)) or {}, transposed, names)
        columns = found.columns if found.notices else columns
    if not names:
        reasons = flaws(columns)
        names = [name for name in columns if name not in reasons]
    cells = list(columns.values())
    cells = [cells[j] for j in _places(names, list(columns))]
    cells = [np.array(each.tolist()) if each.dtype == object else each for each in cells]
    if other := [n for n, each in zip(names, cells, strict=True) if each.dtype.kind not in "fiubc"]:
        raise TableError(f"The columns [{listing(other)}] are not numbers. Drop or convert them.")
    return as_tensor(np.stack(cells, -1) if names else np.empty((0, 0)))


def _places(names: Sequence[str], known: list[str]) -> list[int]:
    places = {name: place for place, name in enumerate(known)}
    places = {tidy(name): place for name, place in places.items()} | places
    if missing := [name for name in names if name not in places]:
        raise TableError(
            f"The flow needs the columns [{listing(missing)}]. The table has {listing(known)}."
        )
    return [places[name] for name in names]
