"""Read a user's table of snapshots, from a file or from an object in memory."""

from eqflow_fit.tables._frames import named_columns
from eqflow_fit.tables._memory import fitted_columns, read_object
from eqflow_fit.tables._read import read_table
from eqflow_fit.tables._single_cell import opened_anndata
from eqflow_fit.tables._table import Request, Table

__all__ = [
    "Request",
    "Table",
    "fitted_columns",
    "named_columns",
    "opened_anndata",
    "read_object",
    "read_table",
]
