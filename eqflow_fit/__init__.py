"""Beyond the paper: find the flow in your own snapshots, and say whether to believe it."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from eqflow_fit.fitting import fit
    from eqflow_fit.model import Flow, load

__all__ = ["Flow", "fit", "load"]


def __getattr__(name: str) -> object:
    # Loading torch on first use lets the command line answer at once.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{'fitting' if name == 'fit' else 'model'}"), name)
