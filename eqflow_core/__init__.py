"""Infer dynamics from unordered snapshots, as a flow that preserves their distribution.

``fit``, ``load`` and ``Flow`` work on your own data. The paper's method is in ``score``, ``flow``
and ``dynamics``. A name is public if a package lists it in ``__all__``.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from eqflow_core import _moved

if TYPE_CHECKING:
    from eqflow_core.fitting.fit import fit
    from eqflow_core.fitting.model import Flow, load

__all__ = ["Flow", "fit", "load"]
__version__ = "0.1.0"

_HOMES = {"fit": "fitting.fit", "Flow": "fitting.model", "load": "fitting.model"}
_moved.install()


def __getattr__(name: str) -> object:
    # Loading torch on first use lets the command line answer at once.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
