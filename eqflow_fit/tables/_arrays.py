"""The arrays in NumPy, MATLAB and R files, and the choice among them. Nothing is ever unpickled."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from math import prod
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
import pandas as pd
from numpy.lib import format as npy
from numpy.typing import NDArray
from scipy import sparse
from scipy.io.matlab import loadmat, matfile_version

from eqflow_fit.names import TableError, find, listing, only_table, unique_names
from eqflow_fit.tables._cells import is_number
from eqflow_fit.tables._columns import from_grid
from eqflow_fit.tables._frames import cells_of, from_frame, with_index
from eqflow_fit.tables._table import Grid, Request, Table, check_size, extra
from eqflow_fit.tables._text import unpacked

_HANDLE = 0xDD000000  # begins the numbers that stand for a MATLAB object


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


def read_mat(path: Path, request: Request) -> Table:
    """One of a MATLAB file's matrices or tables, or several vectors."""
    strings = pd.get_option("future.infer_string")
    with pd.option_context("future.infer_string", strings):  # which importing it would change
        matio = extra("matio")
    try:
        shapes = [shape for shape, kind in matio.whosmat(path).values() if "sparse" not in kind]
        check_size(cells=sum(map(prod, shapes)))
        variables = matio.load_from_mat(path)
    except (TableError, MemoryError):
        raise
    except Exception:  # one object that it cannot read must not cost the matrices
        variables = _plain_matrices(path)
    return _from_variables({k: v for k, v in variables.items() if k[:2] != "__"}, request)


def _plain_matrices(path: Path) -> Any:
    if matfile_version(path)[0] < 2:
        return loadmat(path)
    with extra("h5py").File(path) as file:
        found = {name: each for name, each in file.items() if hasattr(each, "dtype")}
        return {name: each[()].T for name, each in found.items() if each.dtype.kind == "f"}


def read_r(path: Path, request: Request) -> Table:
    """A data frame or matrix from ``saveRDS`` or ``save``. No R code is run."""
    rdata = extra("rdata")
    # Its time series cannot have several columns, whereas a plain matrix can.
    classes = {k: v for k, v in rdata.conversion.DEFAULT_CLASS_MAP.items() if k != "ts"}
    found: Any = SimpleNamespace()  # as it gives an S4 object
    with suppress(NotImplementedError):
        parsed = rdata.parser.parse_data(unpacked(path))
        with suppress(TypeError, ValueError):  # the file is whole, but its content too involved
            found = rdata.conversion.convert(parsed, classes)
    variables = found if isinstance(found, Mapping) else {path.stem: found}
    if all(isinstance(each, SimpleNamespace) for each in variables.values()):
        raise TableError(
            "It holds an R object, such as Seurat's, that is no plain table. In R, save one with "
            "write.csv, as in write.csv(Embeddings(object, 'pca'), 'cells.csv')."
        )
    return _from_variables(variables, request)


def _from_variables(variables: Mapping[str, Any], request: Request) -> Table:
    leaves = [leaf for name, each in variables.items() for leaf in _leaves(name, each, request)]
    arrays, parts = {name: array for name, array, _ in leaves}, {name: p for name, _, p in leaves}
    shapes = {name: array.shape for name, array in arrays.items()}
    for name, array in arrays.items():
        if isinstance(array, np.ndarray) and array.ndim == 2 and array.dtype.kind in "bUO":
            shapes[name] = ()  # masks and text are no rivals to the numbers beside them
    return from_arrays(shapes, arrays.__getitem__, request, parts)


def _leaves(name: str, value: Any, request: Request) -> Iterator[tuple[str, Any, list[Any]]]:
    """Each array or table within a value: its name, itself, and the shapes of any stacked parts."""
    if hasattr(value, "to_pandas"):  # an R matrix with names
        value = value.to_pandas() if value.ndim == 2 else value.to_numpy()
    dtype = getattr(value, "dtype", None)
    if fields := getattr(dtype, "names", None):
        value = {field: np.asarray(value[field]) for field in fields}
    if isinstance(value, Mapping):
        for field, each in value.items():
            yield from _leaves(f"{name}.{field}", each, request)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and dtype == np.dtype(object)):
        cells = value if isinstance(value, list) else value.ravel()
        groups = [list(_leaves(name, cell, request)) for cell in cells]
        if len(groups) == 1:
            yield from groups[0]
            return
        parts: dict[str, list[Any]] = {}
        for label, array, _ in (leaf for group in groups for leaf in group):
            parts.setdefault(label, []).append(array)
        for label, arrays in parts.items():
            yield from _joined(label, arrays, getattr(value, "shape", ()), request)
    elif isinstance(value, np.ndarray) and not (dtype == np.uint32 and _HANDLE in value.flat[:1]):
        yield name, value.squeeze(), []
    else:
        is_table = isinstance(value, pd.DataFrame) or sparse.issparse(value)
        yield name, value if is_table else np.array(np.nan), []


def _joined(
    name: str, parts: list[Any], grid: tuple[int, ...], request: Request
) -> Iterator[tuple[str, Any, list[Any]]]:
    """Cells as one array if they are single values or like trials, and else one by one."""
    shapes = [part.shape for part in parts]
    trials = [part for part, shape in zip(parts, shapes, strict=True) if shape and prod(shape)]
    if not trials:
        cells = np.array([np.nan if shape else p for p, shape in zip(parts, shapes, strict=True)])
        yield name, cells.reshape(grid if prod(grid) == len(cells) else -1).squeeze(), []
        return
    shapes = [trial.shape for trial in trials]
    is_turned = request.transpose or len({shape[1:] for shape in shapes}) > 1
    axis = len(shapes[0]) - 1 if is_turned else 0
    if all(isinstance(trial, pd.DataFrame) for trial in trials):
        yield name, pd.concat(trials), shapes
    elif len({(len(shape), shape[:axis], shape[axis + 1 :]) for shape in shapes}) == 1:
        dense = [trial.toarray() if sparse.issparse(trial) else trial for trial in trials]
        yield name, np.ma.concatenate(dense, axis), shapes
    else:
        yield from ((f"{name}{{{n}}}", part, []) for n, part in enumerate(parts, 1))
