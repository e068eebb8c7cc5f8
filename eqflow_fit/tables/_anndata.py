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

from eqflow_fit.inputs.columns import usual_embedding
from eqflow_fit.names import listing, unique_names
from eqflow_fit.tables._columns import from_matrix, named
from eqflow_fit.tables._frames import cells_of, from_frame
from eqflow_fit.tables._labels import find, matches
from eqflow_fit.tables._numbers import Column
from eqflow_fit.tables._order import read_order, split_order
from eqflow_fit.tables._table import (
    Floats,
    Grid,
    Request,
    Table,
    TableError,
    check_size,
    extra,
)


def read_anndata(path: Path, request: Request) -> Table:
    """An ``obsm`` entry or the matrix X, with any hint from ``obs``."""
    read = extra("anndata.io").read_elem
    with extra("h5py").File(path, "r") as file:
        if not all(name in file and _is_frame(file[name]) for name in ("obs", "var")):
            raise TableError(
                "This is an HDF5 file, but not 10x counts of one genome, and not AnnData 0.7 or "
                "later. Load it with anndata or "
                "scanpy, and save it with write_h5ad."
            )
        check_size(rows=_shape(file["obs"])[0])
        if request.transpose:
            raise TableError("An AnnData has a row for each cell. If yours has not, save adata.T.")
        key, notices = _choose(file, request)
        element = _element(file, key)
        shape = _shape(element)
        if len(shape) != 2 or shape[0] != _shape(file["obs"])[0] or not shape[0]:
            raise TableError(
                f"{key} has shape {shape}, not a row for each cell. Try another --key."
            )
        check_size(shape[0], shape[1], cells=0)
        order = None if request.order is None else _order(file["obs"], request.order, notices)
        if _is_frame(element):
            check_size(*shape)
            own = replace(request, order=None, transpose=False)
            table = replace(from_frame(read(element), own, notices), order=order)
        else:
            names = _names(file, key)
            chosen = named(request.columns, names) if request.columns else None
            names = [names[j] for j in chosen] if chosen else names
            own = replace(request, columns=names if chosen else None)
            table = from_matrix(_matrix(element, chosen), names, own, order, notices)
    return replace(table, basis=None if key in ("X", "obs") else key.removeprefix("X_"), key=key)


def write_anndata_copy(
    source: Path,
    target: Path,
    obsm: Mapping[str, NDArray[Any]],
    obs: Mapping[str, NDArray[Any]] | None = None,
) -> None:
    """Copy an h5ad file with some ``obsm`` entries and ``obs`` columns set, whole or not at all."""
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
            # Only the new columns: anndata reads some, such as nullable strings, that it will not write.
            for key, array in (obs or {}).items():
                write(file["obs"], key, np.ascontiguousarray(array))
                columns = file["obs"].attrs["column-order"]
                file["obs"].attrs["column-order"] = list(dict.fromkeys([*columns, key]))
        with partial.open("r+b") as written:
            os.fsync(written.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def contents(source: Path) -> tuple[list[str], dict[str, Floats]]:
    """The keys of ``obsm`` and ``layers``, and the embeddings of two or three columns."""
    with extra("h5py").File(source, "r") as file:
        obsm = file.get("obsm", {})
        drawn = [
            key for key in obsm if key.startswith("X_") and _shape(obsm[key])[1:] in ((2,), (3,))
        ]
        maps = {key[2:]: _matrix(obsm[key], None) for key in drawn if hasattr(obsm[key], "dtype")}
        return [*obsm, *file.get("layers", {})], maps


def embedding_names(source: Path, basis: str) -> list[str]:
    """The names of all the columns of the ``obsm`` entry behind a table's ``basis``."""
    with extra("h5py").File(source, "r") as file:
        return _names(file, f"X_{basis}" if f"X_{basis}" in file["obsm"] else basis)


def _element(file: Any, key: str) -> Any:
    return file[key] if key in ("X", "obs") else file["obsm"][key]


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
    element = _element(file, key)
    if _is_frame(element):
        return unique_names(element.attrs["column-order"])
    return [f"{key.removeprefix('X_')}_{j + 1}" for j in range(_shape(element)[1])]


def _choose(file: Any, request: Request) -> tuple[str, list[str]]:
    """The element to read, and a notice if there was a choice."""
    obsm = file.get("obsm", {})
    matrix = ["X"] if "X" in file and _shape(file["X"]) else []
    if request.key is not None:
        keys = [*matrix, *obsm, "obs"]
        bare = request.key.strip().removeprefix("X_").removeprefix("x_")
        typed = next((key for key in (request.key, f"X_{bare}", bare) if matches(key, keys)), None)
        return keys[find("--key", typed or request.key, keys)], []
    best, embeddings = usual_embedding({key: _shape(obsm[key]) for key in obsm})
    usual = matrix if best == "X" else [best]
    keys = list(dict.fromkeys([*usual, *matrix, *embeddings]))
    key = usual[0] if usual else None
    if request.columns and not all(name.strip().isdecimal() for name in request.columns):
        # Genes mean X, umap_1 means X_umap, and a score means obs.
        key = next((k for k in [*keys, "obs"] if matches(request.columns[0], _names(file, k))), key)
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
    return read_order(names[hint], Column.of(cells_of(series)), labels, Grid(None, []), notices)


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
