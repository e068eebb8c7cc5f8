"""Arrays from NumPy, and the choice among a file's arrays. Nothing is ever unpickled."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
import pandas as pd
from numpy.lib import format as npy
from numpy.typing import NDArray
from scipy import sparse

from eqflow_fit.inputs.labels import find, only_table
from eqflow_fit.names import listing, unique_names
from eqflow_fit.tables._columns import from_grid
from eqflow_fit.tables._frames import cells_of, from_frame, with_index
from eqflow_fit.tables._numbers import is_number
from eqflow_fit.tables._table import Grid, Request, Table, TableError, check_size


def read_npy(path: Path, request: Request) -> Table:
    """The table in a 2-D or structured array, or the images in a 4-D one."""
    with path.open("rb") as file:
        return _from_array(_load(file), request, [], {})


def read_npz(path: Path, request: Request) -> Table:
    """One of an archive's arrays, or several."""
    with ZipFile(path) as archive:
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        shapes = {name: _shape(archive.open(f"{name}.npy")) for name in names}
        return from_arrays(shapes, lambda name: _load(archive.open(f"{name}.npy")), request, {})


def from_arrays(
    shapes: dict[str, tuple[int, ...]],
    load: Callable[[str], Any],
    request: Request,
    parts: Mapping[str, list[tuple[int, ...]]],
) -> Table:
    """The array named by ``--key``, or the only table, or else equally long vectors as columns.

    ``parts`` has the shapes of the trials that an array was stacked from.
    """
    names = list(shapes)
    tables = [n for n, s in shapes.items() if len(s) in (2, 4) and max(s[1:]) > 1 < s[0]]
    vectors = [name for name, shape in shapes.items() if len(shape) == 1]
    longest = [name for name in vectors if shapes[name] == max(map(shapes.__getitem__, vectors))]
    if request.key is not None:
        name, notices = names[find("--key", request.key, names)], list[str]()
    elif not tables and len(longest) > 1:
        check_size(shapes[longest[0]][0], len(longest))
        notices = [f"Read the arrays {listing(longest)} as columns."]
        return from_frame({name: load(name) for name in longest}, request, notices)
    else:
        name, notices = only_table("array", names, tables)
    array, hint = load(name), (request.order or "").partition("=")[0]
    if trials := parts.get(name):
        if array.ndim == 1 and len(set(trials)) == 1:  # alone, vectors can only be the columns
            array = array.reshape(len(trials), -1).T
        if request.transpose is None and all(len(s) == 2 and s[0] < s[1] for s in trials):
            raise TableError(
                f"The trials in {name!r} have more columns than rows. If each column is a "
                "snapshot, give --transpose, and if each row is, --no-transpose."
            )
        notices.append(f"Stacked the {len(trials):,} parts of {name!r}.")
    if isinstance(array, pd.DataFrame):
        return from_frame(with_index(array), request, notices)
    if sparse.issparse(array):
        check_size(*array.shape)
        array = array.toarray()
    return _from_array(array, request, notices, {hint: load(hint)} if hint in vectors else {})


def _from_array(
    array: NDArray[Any], request: Request, notices: list[str], order: dict[str, NDArray[Any]]
) -> Table:
    """The images or the table in an array, with any vector for ``--order`` as one more column."""
    if array.ndim == 4 and array.dtype.kind in "fiu":
        names = unique_names(request.columns or [""] * array.shape[1])
        usable = np.ones(len(array), bool)
        return Table(array.astype(np.float64), names, usable, None, notices)
    if fields := array.dtype.names:
        header, columns = list(fields), [array[name] for name in fields]
    else:
        if request.transpose:
            array, request = array.T, replace(request, transpose=False)
        # A cell array may hold a whole sheet, with its header.
        rows = array if array.ndim == 2 else np.empty((0, 0))
        is_sheet = rows.dtype.kind == "U" and len(rows) > 1 and not any(map(is_number, rows[0]))
        columns = list(rows[int(is_sheet) :].T)
        header = list(rows[0]) if is_sheet else unique_names([""] * len(columns))
    if {column.ndim for column in columns} != {1}:
        raise TableError(
            f"The array has shape {array.shape}{' and nested fields' if fields else ''}. Save one "
            "of shape (snapshots, variables), with two or more variables, or images of shape (n, c, h, w)."
        )
    if any(len(vector) != len(columns[0]) for vector in order.values()):
        raise TableError("--order has not one value for each row. Do you need --transpose?")
    cells = [cells_of(column) for column in (*columns, *order.values())]
    return from_grid(Grid([*header, *order], cells, notices), request)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    file.seek(0)
    return shape, dtype


def _shape(file: IO[bytes]) -> tuple[int, ...]:
    """The shape, with the fields of a structured array as its last axis."""
    shape, dtype = _header(file)
    return (*shape, len(dtype.names)) if dtype.names else shape


def _load(file: IO[bytes]) -> NDArray[Any]:
    shape, dtype = _header(file)
    if dtype.hasobject:
        raise TableError(
            "The array holds Python objects, which are unsafe to load. Save it as numbers: "
            "np.save(path, np.asarray(x, float))."
        )
    cells = prod(shape) * -(-dtype.itemsize // 8)  # as many float64 as would fill the same memory
    rows, columns, *_ = *_shape(file), 0, 0
    check_size(rows, columns, cells)
    return npy.read_array(file, allow_pickle=False)
