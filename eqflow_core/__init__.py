"""Infer dynamics from unordered snapshots, as a flow that preserves their distribution.

``fit``, ``load`` and ``Flow`` are the public Python interface. Everything below this module
serves the notebooks and may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from eqflow_core._fit import fit
    from eqflow_core._model import Flow, load

__all__ = ["Flow", "fit", "load"]
__version__ = "0.1.0"

_HOMES = {"fit": "_fit", "Flow": "_model", "load": "_model"}


def __getattr__(name: str) -> object:
    # Loading torch on first use lets the command line answer at once.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
