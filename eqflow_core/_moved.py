"""Released names whose code now lives elsewhere. Old module paths warn, and public names do not."""

import sys
import warnings
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each module of today, and the paths by which copies of X2 and old launchers import it
_HOMES = {
    "eqflow_companion": ["core.companion"],
    "eqflow_companion.chapters": ["core.companion.experiments", "companion.experiments"],
    "eqflow_companion.chapters.laser": [
        "core.companion.experiments.laser",
        "companion.experiments.laser",
    ],
    "eqflow_companion.chapters.wording": [
        "core.companion.wording",
        "companion.experiments.wording",
    ],
    "eqflow_companion.cli": ["core.cli"],
    "eqflow_companion.profiles.study": ["core.companion.study", "companion.store.study"],
    "eqflow_companion.protocols.tracked": ["core.metrics.tracked", "companion.experiments.tracked"],
    "eqflow_companion.show": ["core.viz", "companion.viz"],
    "eqflow_companion.show.page": ["core.companion.page", "companion.page"],
    "eqflow_companion.show.play": ["core.companion.play", "companion.play"],
    "eqflow_companion.show.play.data_studio": [
        "core.companion.play.data_studio",
        "companion.play.data_studio",
    ],
    "eqflow_companion.show.style": ["core.viz.style", "companion.viz.style"],
    "eqflow_fit.command": ["companion.tools"],
    "eqflow_fit.command.figures": ["core.viz.fitted", "companion.viz.fitted"],
    "eqflow_fit.command.run": ["core.companion.own_data", "companion.tools.fit"],
}
_MOVED = {f"eqflow_{old}": new for new, paths in _HOMES.items() for old in paths}


# Public here, though the tracker is ours and no part of the paper's mathematics
_NAMES = {
    "eqflow_core.data.detect": "eqflow_companion.life.detection",
    "eqflow_core.metrics.Tracks": "eqflow_companion.life.tracks",
    "eqflow_core.metrics.track": "eqflow_companion.life.tracks",
}


def forward(package: str) -> Callable[[str], Any]:
    """A ``__getattr__`` for a package, which loads its moved names on first use."""

    def find(name: str) -> Any:
        if f"{package}.{name}" not in _NAMES:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(_NAMES[f"{package}.{name}"]), name)

    return find


class _Forwarder:
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old, new = module.__name__, _MOVED[module.__name__]
        warnings.warn(f"{old} has moved. Import {new} instead.", DeprecationWarning, stacklevel=2)
        sys.modules[old] = import_module(new)


def install() -> None:
    """Answer for the old paths, ahead of any files that an earlier release left behind."""
    sys.meta_path.insert(0, _Forwarder())
