"""Read a user's table of snapshots, and write velocities that line up with it."""

from eqflow_fit.tables._anndata import contents, embedding_names, write_anndata_copy
from eqflow_fit.tables._read import read_table
from eqflow_fit.tables._table import Table
from eqflow_fit.tables._velocities import numbers_csv, velocities_csv

__all__ = [
    "Table",
    "contents",
    "embedding_names",
    "numbers_csv",
    "read_table",
    "velocities_csv",
    "write_anndata_copy",
]
