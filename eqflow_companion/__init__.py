"""The book of eqflow: its experiments, figures and command line. Only ``pretrained`` is public."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from eqflow_companion.profiles.pretrained import pretrained

__all__ = ["pretrained"]


def __getattr__(name: str) -> object:
    # Loading torch on first use lets the command line answer at once.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from eqflow_companion.profiles.pretrained import pretrained

    return pretrained
