"""Arrays from NumPy and MATLAB. Nothing is ever unpickled."""

from collections.abc import Callable
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray
from scipy.io import whosmat

from eqflow_fit.names import listing, unique_names
from eqflow_fit.tables._columns import from_grid
from eqflow_fit.tables._labels import find, only_table
from eqflow_fit.tables._table import (
    Grid,
    Request,
    Table,
    TableError,
    check_size,
    extra,
)


def read_npy(path: Path, request: Request) -> Table:
    """The table in a 2-D or structured array, or the images in a 4-D one."""
    with path.open("rb") as file:
        return _from_array(_load(file), request, [])


def read_npz(path: Path, request: Request) -> Table:
    """One of an archive's arrays, or several."""
    with ZipFile(path) as archive:
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        shapes = {name: _shape(archive.open(f"{name}.npy")) for name in names}
        return _from_arrays(shapes, lambda name: _load(archive.open(f"{name}.npy")), request)


def read_mat(path: Path, request: Request) -> Table:
    """One of a MATLAB file's matrices, or several. The fields of a struct are called ``s.field``."""
    if extra("h5py").is_hdf5(path):
        with extra("h5py").File(path) as file:
            file.visititems(lambda _, each: check_size(cells=getattr(each, "size", 0) or 0))
    else:
        check_size(cells=sum(prod(shape) for _, shape, _ in whosmat(path)))
    arrays, waiting = {}, list(extra("pymatreader").read_mat(str(path)).items())
    for name, value in waiting:
        if isinstance(value, dict):
            waiting += [(f"{name}.{field}", each) for field, each in value.items()]
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fiuc":
            arrays[name] = value
    return _from_arrays(
        {name: each.shape for name, each in arrays.items()}, arrays.__getitem__, request
    )


def _from_arrays(
    shapes: dict[str, tuple[int, ...]], load: Callable[[str], NDArray[Any]], request: Request
) -> Table:
    """The array named by ``--key``, or the only table, or else equally long vectors as columns."""
    names = list(shapes)
    tables = [
        name
        for name, shape in shapes.items()
        if len(shape) in (2, 4) and max(shape[1:]) > 1 < shape[0]
    ]
    vectors = [name for name, shape in shapes.items() if len(shape) == 1]
    if request.key is not None:
        name, notices = names[find("--key", request.key, names)], list[str]()
    elif not tables and len(vectors) > 1 and len({shapes[name] for name in vectors}) == 1:
        check_size(shapes[vectors[0]][0], len(vectors))
        notices = [f"Read the arrays {listing(vectors)} as columns."]
        return from_grid(Grid(vectors, [_cells(load(name)) for name in vectors], notices), request)
    else:
        name, notices = only_table("array", names, tables)
    hint = (request.order or "").partition("=")[0]
    if hint not in vectors or len(shapes[name]) != 2:
        return _from_array(load(name), request, notices)
    array = load(name).T if request.transpose else load(name)
    if shapes[hint] != array.shape[:1]:
        raise TableError(
            f"--order {hint!r} has not one value for each row. Do you need --transpose?"
        )
    header, columns = _columns(array)
    header = header or [f"x{j + 1}" for j in range(len(columns))]
    grid = Grid([*header, hint], [*columns, _cells(load(hint))], notices)
    return from_grid(grid, replace(request, transpose=False))


def _from_array(array: NDArray[Any], request: Request, notices: list[str]) -> Table:
    if array.ndim == 4 and array.dtype.kind in "fiu":
        names = list(request.columns or unique_names([""] * array.shape[1]))
        return Table(
            array.astype(np.float64), names, np.ones(len(array), bool), None, notices, None
        )
    if request.transpose:
        array, request = array.T, replace(request, transpose=False)
    return from_grid(Grid(*_columns(array), notices), request)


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
            "of shape (snapshots, variables), with two or more variables, or images of shape (n, c, h, w)."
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
