"""NumPy's npy and npz files. Nothing is ever unpickled."""

from math import prod
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from eqflow_companion.readers.tables._columns import from_grid
from eqflow_companion.readers.tables._labels import find, listing, only_table
from eqflow_companion.readers.tables._table import Grid, Request, Table, TableError, check_size


def read_npy(path: Path, request: Request) -> Table:
    """The table in a 2-D or structured array."""
    with path.open("rb") as file:
        return from_grid(Grid(*_columns(_load(file))), request)


def read_npz(path: Path, request: Request) -> Table:
    """The array named by ``--key``, or the only table, or else equally long arrays as columns."""
    with ZipFile(path) as archive:
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]

        def member(name: str) -> IO[bytes]:
            return archive.open(f"{name}.npy")

        if request.key is not None:
            name, notices = names[find("--key", request.key, names)], list[str]()
        else:
            shapes = {name: _shape(member(name)) for name in names}
            tables = [name for name, shape in shapes.items() if len(shape) == 2 and min(shape) > 1]
            vectors = [name for name, shape in shapes.items() if len(shape) == 1]
            if not tables and len(vectors) > 1 and len({shapes[name] for name in vectors}) == 1:
                check_size(shapes[vectors[0]][0], len(vectors))
                columns = [_cells(_load(member(name))) for name in vectors]
                notices = [f"Read the arrays {listing(vectors)} as columns."]
                return from_grid(Grid(vectors, columns, notices), request)
            name, notices = only_table("array", names, tables)
        return from_grid(Grid(*_columns(_load(member(name))), notices), request)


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


def _columns(array: NDArray[Any]) -> tuple[list[str] | None, list[NDArray[Any]]]:
    fields = array.dtype.names
    if fields and all(array[name].ndim == 1 for name in fields):
        return list(fields), [_cells(array[name]) for name in fields]
    if fields or array.ndim != 2:
        raise TableError(
            f"The array has shape {array.shape}{' and nested fields' if fields else ''}. Save one "
            "of shape (snapshots, variables), with two or more variables."
        )
    return None, list(_cells(array).T)


def _cells(array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.kind == "c":
        raise TableError("The array is complex. Save its real and imaginary parts as columns.")
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "s")
    if array.dtype.kind == "S":
        return np.char.decode(array, "utf-8", "replace")
    return array.astype(str) if array.dtype.kind == "M" else array
