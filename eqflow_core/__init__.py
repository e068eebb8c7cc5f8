"""Infer dynamics from unordered snapshots, as a flow that preserves their distribution.

The paper's method is in ``score``, ``flow`` and ``dynamics``. ``fit``, ``load`` and ``Flow``, which
work on your own data, are those of ``eqflow_fit``. A name is public if a package lists it in ``__all__``.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from eqflow_fit import Flow, fit, load

__all__ = ["Flow", "fit", "load"]
__version__ = "0.2.0"


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import eqflow_fit

    return getattr(eqflow_fit, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
