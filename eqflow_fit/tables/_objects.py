"""The variables of MATLAB and R files, with their structs, cells and lists opened."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from math import prod
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io.matlab import loadmat, matfile_version

from eqflow_fit.inputs.labels import TableError
from eqflow_fit.tables._arrays import from_arrays
from eqflow_fit.tables._encoding import unpacked
from eqflow_fit.tables._table import Request, Table, check_size, extra

_HANDLE = 0xDD000000  # begins the numbers that stand for a MATLAB object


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
