"""AnnData's h5ad files, one element at a time, so that X is loaded only when it is fitted."""

import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from eqflow_fit.inputs.single_cell import choose_part, names_in, parts_of
from eqflow_fit.names import unique_names
from eqflow_fit.tables._columns import from_matrix, named
from eqflow_fit.tables._frames import from_frame
from eqflow_fit.tables._numbers import Column
from eqflow_fit.tables._order import read_order, split_order
from eqflow_fit.tables._table import Floats, Grid, Request, Table, TableError, check_size, extra


def read_anndata(path: Path, request: Request) -> Table:
    """An ``obsm`` entry, a layer or the matrix X, with any hint from ``obs``."""
    with _opened(path) as data:
        if request.transpose:
            raise TableError("An AnnData has a row for each cell. If yours has not, save adata.T.")
        key, notices = choose_part(data, request.key, request.columns)
        part, names = parts_of(data)[key], names_in(data, key)
        if part.shape != (len(data.obs), len(names)) or data.obs.index.empty:
            raise TableError(f"{key} has shape {part.shape}, not a row for each cell. Try --key.")
        check_size(len(data.obs), len(names), cells=0)
        order = None if request.order is None else _order(data.obs, request.order, notices)
        if isinstance(part, pd.DataFrame):
            own = replace(request, order=None, transpose=False)
            table = replace(from_frame(part, own, notices), order=order)
        else:
            chosen = named(request.columns, names) if request.columns else None
            names = [names[j] for j in chosen] if chosen else names
            own = replace(request, columns=names if chosen else None)
            table = from_matrix(_matrix(part, chosen), names, own, order, notices)
        return replace(table, basis=key.removeprefix("X_") if key in data.obsm else None, key=key)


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
            cells = len(extra("anndata.io").read_elem(file["obs"]))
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
    with _opened(source) as data:
        dense = {
            key: part for key, part in data.obsm.items() if isinstance(part, extra("h5py").Dataset)
        }
        drawn = [key for key in dense if key[:2] == "X_" and dense[key].shape[1:] in ((2,), (3,))]
        return [*data.obsm, *data.layers], {key[2:]: _matrix(dense[key], None) for key in drawn}


def embedding_names(source: Path, basis: str) -> list[str]:
    """The names of all the columns of the ``obsm`` entry behind a table's ``basis``."""
    with _opened(source) as data:
        return names_in(data, f"X_{basis}" if f"X_{basis}" in data.obsm else basis)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """The file in the shape of an AnnData whose matrices are all still on disk."""
    io = extra("anndata.io")

    def part(element: Any) -> Any:
        kind = getattr(element, "attrs", {}).get("encoding-type")
        if kind in ("csr_matrix", "csc_matrix"):
            return io.sparse_dataset(element)
        return io.read_elem(element) if kind == "dataframe" else element

    with extra("h5py").File(path, "r") as file:
        obs, var, matrix = (part(file.get(name)) for name in ("obs", "var", "X"))
        if not (isinstance(obs, pd.DataFrame) and isinstance(var, pd.DataFrame)):
            raise TableError(
                "It is HDF5, but not 10x counts of one genome, and not AnnData 0.7 or later. From "
                "DeepLabCut or SLEAP, export CSV. Load loom or older files with scanpy, and save "
                "them with write_h5ad. Otherwise save the table as CSV or npy."
            )
        obsm, layers = (
            {k: part(v) for k, v in file.get(n, {}).items()} for n in ("obsm", "layers")
        )
        yield SimpleNamespace(X=matrix, obs=obs, var_names=var.index, obsm=obsm, layers=layers)


def _order(frame: pd.DataFrame, text: str, notices: list[str]) -> Floats:
    if frame.columns.empty:
        raise TableError("The file has no obs columns. Add one, or leave out --order.")
    names = unique_names(frame.columns)
    hint, labels = split_order(text, names)
    series = frame.iloc[:, hint]
    if labels is None and isinstance(series.dtype, pd.CategoricalDtype) and series.cat.ordered:
        series = series.cat.codes.where(series.notna())
    return read_order(
        names[hint], Column.of(series.to_numpy(object)), labels, Grid(None, []), notices
    )


def _matrix(element: Any, chosen: list[int] | None) -> Floats | sparse.csr_matrix:
    if element.dtype.kind not in "fiub":
        raise TableError("The matrix does not hold real numbers. Try another --key.")
    if not hasattr(element, "to_memory"):
        check_size(len(element), len(chosen) if chosen else element.shape[1])
        # HDF5 reads columns in increasing order only.
        values = element[:, sorted(chosen)][:, np.argsort(chosen).argsort()] if chosen else element
        return np.asarray(values, np.float64)
    check_size(cells=len(element.group["data"]))
    matrix = element.to_memory()
    matrix.check_format()  # an index out of range would crash SciPy's compiled code
    return sparse.csr_matrix(matrix[:, chosen] if chosen else matrix, dtype=np.float64)
