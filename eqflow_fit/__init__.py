"""Beyond the paper: find the flow in your own snapshots, and say whether to believe it."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from eqflow_fit.fitting import fit
    from eqflow_fit.model import Flow, load
    from eqflow_fit.tables import read_table

__all__ = ["Flow", "fit", "load", "read_table"]
_HOMES = {"Flow": "model", "fit": "fitting", "load": "model", "read_table": "tables"}


def __getattr__(name: str) -> object:
    # Loading torch on first use lets the command line answer at once.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
