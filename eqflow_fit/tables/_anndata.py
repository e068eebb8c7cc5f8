"""AnnData. A file is read one element at a time, so that X is loaded only when it is fitted."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from eqflow_fit.inputs.arrays import unmasked
from eqflow_fit.inputs.single_cell import choose_part, names_in, parts_of
from eqflow_fit.names import unique_names
from eqflow_fit.tables._columns import from_matrix, named
from eqflow_fit.tables._frames import from_frame
from eqflow_fit.tables._order import ranked, read_order, split_order
from eqflow_fit.tables._table import Floats, Request, Table, TableError, check_size, extra


def read_anndata(path: Path, request: Request) -> Table:
    """What :func:`from_anndata` finds in a file."""
    with opened_anndata(path) as data:
        if request.transpose:
            raise TableError("An AnnData has a row for each cell. If yours has not, save adata.T.")
        return from_anndata(data, request)


def from_anndata(data: Any, request: Request) -> Table:
    """An ``obsm`` entry, a layer or the matrix X, with any hint from ``obs``."""
    key, notices = choose_part(data, request.key, request.columns)
    part, names = parts_of(data)[key], names_in(data, key)
    if part.shape != (len(data.obs), len(names)) or data.obs.index.empty:
        raise TableError(f"{key} has shape {part.shape}, not a row for each cell. Try --key.")
    check_size(len(data.obs), len(names), cells=0)
    order = None if request.order is None else _order(data.obs, request.order, notices)
    if isinstance(part, pd.DataFrame):
        part = part.drop(columns=[name for name in part if str(name).startswith("eqflow_phase")])
        table = from_frame(part, Request(request.columns, transpose=False), notices)
    else:
        chosen = named(request.columns, names) if request.columns else None
        names = [names[j] for j in chosen] if chosen else names
        table = from_matrix(
            _matrix(part, chosen), names, Request((chosen and names) or None), None, notices
        )
    return replace(table, order=order, reading={"key": key})


@contextmanager
def opened_anndata(path: Path) -> Iterator[Any]:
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
        raise TableError("There are no obs columns. Add one, or leave out --order.")
    names = unique_names(frame.columns)
    hint, labels = split_order(text, names)
    series = frame.iloc[:, hint]
    return read_order(
        names[hint], np.asarray(series if labels else ranked(series)), labels, None, notices
    )


def _matrix(element: Any, chosen: list[int] | None) -> Floats | sparse.csr_matrix:
    if element.dtype.kind not in "fiub":
        raise TableError("The matrix does not hold real numbers. Try another --key.")
    if not (hasattr(element, "to_memory") or sparse.issparse(element)):
        check_size(len(element), len(chosen) if chosen else element.shape[1])
        # HDF5 reads columns in increasing order only.
        values = element[:, sorted(chosen)][:, np.argsort(chosen).argsort()] if chosen else element
        return np.asarray(unmasked(values), np.float64)
    check_size(cells=element.nnz if sparse.issparse(element) else len(element.group["data"]))
    matrix = element.tocsr() if sparse.issparse(element) else element.to_memory()
    matrix.check_format()  # an index out of range would crash SciPy's compiled code
    return sparse.csr_matrix(matrix[:, chosen] if chosen else matrix, dtype=np.float64)
