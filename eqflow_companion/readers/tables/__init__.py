"""Read a user's table of snapshots, and write velocities that line up with it."""

from eqflow_companion.readers.tables._anndata import embedding_names, is_anndata, write_anndata_copy
from eqflow_companion.readers.tables._read import read_table
from eqflow_companion.readers.tables._table import Table
from eqflow_companion.readers.tables._velocities import velocities_csv

__all__ = [
    "Table",
    "embedding_names",
    "is_anndata",
    "read_table",
    "velocities_csv",
    "write_anndata_copy",
]
