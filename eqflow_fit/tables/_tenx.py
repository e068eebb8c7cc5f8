"""Cell Ranger's counts, as a folder or as HDF5. They are stored with a row for each gene."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io import mminfo, mmread

from eqflow_fit.names import unique_names
from eqflow_fit.tables._columns import from_matrix
from eqflow_fit.tables._table import Request, Table, TableError, check_size, extra

_GENES = "Gene Expression"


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
        names, kinds = (
            group[key].asstr()[:] if key in group else None
            for key in (
                "features/name" if "features" in group else "gene_names",
                "features/feature_type",
            )
        )
    matrix = sparse.csr_matrix(parts, (cells, genes))
    matrix.check_format()  # an index out of range would crash SciPy's compiled code
    return _cells(matrix, names, kinds, request)


def counts_in(file: Any) -> list[Any]:
    """The groups of an HDF5 file that hold counts."""
    return [group for group in file.values() if hasattr(group, "keys") and "barcodes" in group]


def _cells(matrix: sparse.csr_matrix, names: Any, kinds: Any, request: Request) -> Table:
    if len(names) != matrix.shape[1]:
        raise TableError(
            f"It has {matrix.shape[1]:,} genes but {len(names):,} names. Copy it again."
        )
    if request.order is not None or request.transpose:
        raise TableError(
            "10x counts are read with a row for each cell, and hold no order. Drop the option."
        )
    names, notices = (
        np.array(unique_names(names)),
        [f"Read the counts of {matrix.shape[0]:,} cells."],
    )
    if (
        kinds is not None
        and not request.columns
        and 0 < (kept := np.asarray(kinds) == _GENES).mean() < 1
    ):
        matrix, names = matrix[:, kept], names[kept]
        notices.append(f"Left out {(~kept).sum():,} features that are not genes.")
    return from_matrix(matrix.astype(np.float64), names.tolist(), request, None, notices)
