"""AnnData's h5ad files, one element at a time, so that X is loaded only when it is fitted."""

import os
import shutil
import uuid
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from eqflow_companion.readers.tables._columns import CONSTANT, EMPTY, finish, from_grid, named
from eqflow_companion.readers.tables._labels import find, listing, matches, unique_names
from eqflow_companion.readers.tables._numbers import Column
from eqflow_companion.readers.tables._order import read_order, split_order
from eqflow_companion.readers.tables._table import (
    Floats,
    Grid,
    Request,
    Table,
    TableError,
    check_size,
    extra,
)


def is_anndata(path: Path) -> bool:
    """Whether a file starts as an h5ad does, whatever its name."""
    with path.open("rb") as file:
        return file.read(4) == b"\x89HDF"


def read_anndata(path: Path, request: Request) -> Table:
    """An ``obsm`` entry or the matrix X, with any hint from ``obs``."""
    read = extra("anndata.io").read_elem
    with extra("h5py").File(path, "r") as file:
        if not all(name in file and _is_frame(file[name]) for name in ("obs", "var")):
            raise TableError(
                "This is an HDF5 file, but not AnnData 0.7 or later. Load it with anndata or "
                "scanpy, and save it with write_h5ad."
            )
        check_size(rows=_shape(file["obs"])[0])
        key, notices = _choose(file, request)
        element = file["X"] if key == "X" else file["obsm"][key]
        shape = _shape(element)
        if len(shape) != 2 or shape[0] != _shape(file["obs"])[0] or not shape[0]:
            raise TableError(
                f"{key} has shape {shape}, not a row for each cell. Try another --key."
            )
        check_size(shape[0], shape[1], cells=0)
        order = None if request.order is None else _order(file["obs"], request.order, notices)
        if _is_frame(element):
            check_size(*shape)
            frame = read(element)
            grid = Grid(list(frame), [_cells(column) for _, column in frame.items()], notices)
            table = replace(from_grid(grid, replace(request, order=None)), order=order)
        else:
            table = _from_matrix(element, _names(file, key), request, order, notices)
    return replace(table, basis=None if key == "X" else key.removeprefix("X_"))


def write_anndata_copy(source: Path, target: Path, obsm: Mapping[str, NDArray[Any]]) -> None:
    """Copy an h5ad file with some ``obsm`` entries added or replaced, whole or not at all."""
    write, h5py = extra("anndata.io").write_elem, extra("h5py")
    if target.exists() and target.samefile(source):
        raise TableError(f"{target} is the input file. Write the copy somewhere else.")
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        shutil.copyfile(source, partial)
        with h5py.File(partial, "r+") as file:
            cells = _shape(file["obs"])[0]
            if "obsm" not in file:
                write(file, "obsm", {})
            for key, array in obsm.items():
                if len(array) != cells:
                    raise TableError(f"{key} has {len(array):,} rows for {cells:,} cells.")
                write(file["obsm"], key, np.asarray(array))
        with partial.open("r+b") as written:
            os.fsync(written.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def embedding_names(source: Path, basis: str) -> list[str]:
    """The names of all the columns of the ``obsm`` entry behind a table's ``basis``."""
    with extra("h5py").File(source, "r") as file:
        return _names(file, f"X_{basis}" if f"X_{basis}" in file["obsm"] else basis)


def _is_frame(element: Any) -> bool:
    return bool(element.attrs.get("encoding-type") == "dataframe")


def _shape(element: Any) -> tuple[int, ...]:
    if _is_frame(element):
        index = element[element.attrs["_index"]]
        if not hasattr(index, "shape"):  # a group, for nullable strings or categories
            index = index["values" if "values" in index else "codes"]
        return len(index), len(element.attrs["column-order"])
    return tuple(map(int, element.attrs.get("shape", getattr(element, "shape", None) or ())))


def _names(file: Any, key: str) -> list[str]:
    if key == "X":
        check_size(columns=_shape(file["var"])[0])
        return unique_names(extra("anndata.io").read_elem(file["var"]).index)
    element = file["obsm"][key]
    if _is_frame(element):
        return unique_names(element.attrs["column-order"])
    return [f"{key.removeprefix('X_')}_{j + 1}" for j in range(_shape(element)[1])]


def _choose(file: Any, request: Request) -> tuple[str, list[str]]:
    """The element to read, and a notice if there was a choice."""
    obsm = file.get("obsm", {})
    matrix = ["X"] if "X" in file and _shape(file["X"]) else []
    if request.key is not None:
        keys = [*matrix, *obsm]
        bare = request.key.strip().removeprefix("X_").removeprefix("x_")
        typed = next((key for key in (request.key, f"X_{bare}", bare) if matches(key, keys)), None)
        return keys[find("--key", typed or request.key, keys)], []
    embeddings = [
        key
        for key in obsm
        if len(shape := _shape(obsm[key])) == 2 and shape[1] > 1 and not key.startswith("velocity_")
    ]
    usual = ["X_pca"] if "X_pca" in embeddings else embeddings if len(embeddings) == 1 else matrix
    keys = list(dict.fromkeys([*usual, *matrix, *embeddings]))
    key = usual[0] if usual else None
    if request.columns and not all(name.strip().isdecimal() for name in request.columns):
        # Genes mean X, and umap_1 means X_umap.
        key = next((k for k in keys if matches(request.columns[0], _names(file, k))), key)
    if key is None:
        remedy = f"Choose from {listing(keys)} with --key." if keys else "Save it with its data."
        raise TableError(f"The file has no matrix X. {remedy}")
    others = [other for other in keys if other != key]
    return key, [f"Read {key!r}. With --key you can choose {listing(others)}."] if others else []


def _order(obs: Any, text: str, notices: list[str]) -> Floats:
    frame = extra("anndata.io").read_elem(obs)
    if frame.columns.empty:
        raise TableError("The file has no obs columns. Add one, or leave out --order.")
    names = unique_names(frame.columns)
    hint, labels = split_order(text, names)
    series = frame.iloc[:, hint]
    if labels is None and isinstance(series.dtype, pd.CategoricalDtype) and series.cat.ordered:
        series = series.cat.codes.where(series.notna())
    return read_order(names[hint], Column.of(_cells(series)), labels, Grid(None, []), notices)


def _cells(series: pd.Series) -> NDArray[Any]:
    if series.dtype.kind in "fiu":
        return np.asarray(series.to_numpy(np.float64, na_value=np.nan))
    return np.asarray(series.astype(object).where(series.notna(), None))


def _from_matrix(
    element: Any, names: list[str], request: Request, order: Floats | None, notices: list[str]
) -> Table:
    """Genes may be called T or ID1, so here only empty and constant columns are left out."""
    chosen = named(request.columns, names) if request.columns else None
    values = _matrix(element, chosen)
    if chosen:
        return finish(values, [names[j] for j in chosen], order, notices, {})
    if isinstance(values, np.ndarray):
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    else:
        low, high = (bound(axis=0).toarray().ravel() for bound in (values.nanmin, values.nanmax))
    flaws = {EMPTY: np.isnan(low), CONSTANT: low == high}
    left_out = {
        why: [names[j] for j in np.flatnonzero(at)] for why, at in flaws.items() if at.any()
    }
    kept = np.flatnonzero(low < high)
    values = values[:, kept] if left_out else values
    return finish(values, [names[j] for j in kept], order, notices, left_out)


def _matrix(element: Any, chosen: list[int] | None) -> Floats | sparse.csr_matrix:
    rows, columns = _shape(element)
    dense = hasattr(element, "dtype")
    if (element if dense else element["data"]).dtype.kind not in "fiub":
        raise TableError(f"{element.name} does not hold real numbers. Try another --key.")
    if dense:
        check_size(rows, len(chosen) if chosen else columns)
        # HDF5 reads columns in increasing order only.
        values = element[:, sorted(chosen)][:, np.argsort(chosen).argsort()] if chosen else element
        return np.asarray(values, np.float64)
    check_size(cells=len(element["data"]))
    matrix = extra("anndata.io").read_elem(element)
    matrix.check_format()  # an index out of range would crash SciPy's compiled code
    return sparse.csr_matrix(matrix[:, chosen] if chosen else matrix, dtype=np.float64)
