"""AnnData and 10x counts. A file is read one element at a time, so X is loaded only to be fitted."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import compress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io import mminfo, mmread

from eqflow_fit.names import TableError, find, listing, matches, unique_names
from eqflow_fit.space import unmasked
from eqflow_fit.tables._cells import Column, ranked, read_order, split_order
from eqflow_fit.tables._columns import finish, from_matrix, named
from eqflow_fit.tables._frames import from_frame
from eqflow_fit.tables._table import Floats, Matrix, Request, Table, check_size, extra

# Keys of obsm that hold where cells lie, or an earlier fit, and not what the cells are like
NO_STATE = re.compile(r"(?i)spatial|coord|position|centroid|location|(\b|_)(xyz?|pos|eqflow)(\b|_)")
_GENES = "Gene Expression"


def parts_of(data: Any) -> dict[str, Any]:
    """What a key can name: the matrix, the ``obsm`` entries, the layers and ``obs``."""
    layers = {f"layers/{name}": data.layers[name] for name in data.layers if name}
    parts = {"X": data.X, **data.obsm, **layers, "obs": data.obs}
    return {key: part for key, part in parts.items() if getattr(part, "shape", None)}


def names_in(data: Any, key: str) -> list[str]:
    """The names of a part's columns."""
    part = data.obs if key == "obs" else data.obsm.get(key)
    if part is None or hasattr(part, "columns"):
        return unique_names(getattr(part, "columns", data.var_names))
    return [f"{key.removeprefix('X_')}_{j + 1}" for j in range(part.shape[-1])]


def choose_part(data: Any, key: str | None, columns: Sequence[str] | None) -> tuple[str, list[str]]:
    """The key of the part to read, and a notice if there was a choice."""
    parts = parts_of(data)
    if key is not None:
        keys, bare = list(parts), key.strip().removeprefix("X_").removeprefix("x_")
        spellings = (key, f"X_{bare}", bare, f"layers/{key.strip()}")
        return keys[find("--key", next((k for k in spellings if matches(k, keys)), key), keys)], []
    keys = [key for key, part in parts.items() if len(part.shape) == 2 and part.shape[1] > 1]
    keys = [key for key in keys if key != "obs" and not key.startswith(("velocity_", "eqflow_"))]
    embeddings = [key for key in keys if key in data.obsm and not NO_STATE.search(key)]
    key = "X_pca" if "X_pca" in keys else embeddings[0] if len(embeddings) == 1 else "X"
    if columns and not all(name.strip().isdecimal() for name in columns):
        # Genes mean X, umap_1 means X_umap, and a score means obs.
        places = (place for place in (key, *keys, "obs") if place in parts)
        key = next((place for place in places if matches(columns[0], names_in(data, place))), key)
    if key not in parts:
        remedy = f"Choose from {listing(keys)} with --key." if keys else "Save it with its data."
        raise TableError(f"There is no matrix X. {remedy}")
    others = [other for other in keys if other != key]
    return key, [f"Read {key!r}. With --key you can choose {listing(others)}."] if others else []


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
    elif request.columns:
        chosen = named(request.columns, names)
        table = finish(_matrix(part, chosen), [names[j] for j in chosen], None, notices)
    else:
        table = from_matrix(_matrix(part, None), names, None, notices)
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
        obsm = {key: part(element) for key, element in file.get("obsm", {}).items()}
        layers = {key: part(element) for key, element in file.get("layers", {}).items()}
        yield SimpleNamespace(X=matrix, obs=obs, var_names=var.index, obsm=obsm, layers=layers)


def _order(frame: pd.DataFrame, text: str, notices: list[str]) -> Floats:
    if frame.columns.empty:
        raise TableError("There are no obs columns. Add one, or leave out --order.")
    names = unique_names(frame.columns)
    hint, labels = split_order(text, names)
    cells = frame.iloc[:, hint] if labels else ranked(frame.iloc[:, hint])
    return read_order(names[hint], Column.of(np.asarray(cells)), labels, notices)


def _matrix(element: Any, chosen: list[int] | None) -> Matrix:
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


def matrix_file(folder: Path) -> Path | None:
    """The Matrix Market file in a folder, if there is just one."""
    found = [*folder.glob("*matrix.mtx"), *folder.glob("*matrix.mtx.gz")]
    return found[0] if len(found) == 1 else None


def read_folder(path: Path, request: Request) -> Table:
    """A ``matrix.mtx``, with the ``features.tsv`` or ``genes.tsv`` beside it."""
    stem = path.name.partition("matrix.mtx")[0]
    names = [f"{stem}{kind}.tsv{end}" for kind in ("features", "genes") for end in ("", ".gz")]
    if not (found := [path.with_name(name) for name in names if path.with_name(name).is_file()]):
        raise TableError(f"There is no {names[0]} beside it. Give the whole 10x folder.")
    genes, cells, entries, *_ = mminfo(path)
    check_size(cells, genes, entries)
    features = pd.read_csv(found[0], sep="\t", header=None, dtype=str, keep_default_na=False)
    kinds = features.get(2)
    return _cells(sparse.csr_matrix(mmread(path).T), features.get(1, features[0]), kinds, request)


def read_h5(path: Path, request: Request) -> Table:
    """The matrix of Cell Ranger 3 or later, or the one genome of an earlier file."""
    with extra("h5py").File(path, "r") as file:
        (group,) = counts_in(file)
        genes, cells = map(int, group["shape"])
        check_size(cells, genes, len(group["data"]))
        parts = tuple(group[name][:] for name in ("data", "indices", "indptr"))
        keys = "features/name" if "features" in group else "gene_names", "features/feature_type"
        names, kinds = (group[key].asstr()[:] if key in group else None for key in keys)
    matrix = sparse.csr_matrix(parts, (cells, genes))
    matrix.check_format()  # an index out of range would crash SciPy's compiled code
    return _cells(matrix, names, kinds, request)


def counts_in(file: Any) -> list[Any]:
    """The groups of an HDF5 file that hold counts."""
    return [group for group in file.values() if hasattr(group, "keys") and "barcodes" in group]


def _cells(matrix: sparse.csr_matrix, names: Any, kinds: Any, request: Request) -> Table:
    cells, genes = matrix.shape
    if len(names) != genes:
        raise TableError(f"It has {genes:,} genes but {len(names):,} names. Copy it again.")
    if request.order is not None or request.transpose:
        raise TableError("10x counts have a row for each cell, and hold no order. Drop the option.")
    matrix, names = matrix.astype(np.float64), unique_names(names)
    notices = [f"Read the counts of {cells:,} cells."]
    if request.columns:
        chosen = named(request.columns, names)
        return finish(matrix[:, chosen], [names[j] for j in chosen], None, notices)
    if kinds is not None and 0 < (kept := np.asarray(kinds) == _GENES).mean() < 1:
        matrix, names = matrix[:, kept], list(compress(names, kept))
        notices.append(f"Left out {(~kept).sum():,} features that are not genes.")
    return from_matrix(matrix, names, None, notices)
