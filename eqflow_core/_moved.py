"""Old paths that copies of ``X2_your_data.ipynb`` and old launchers import. They forward, and warn."""

import sys
import warnings
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "eqflow_core.cli": "eqflow_companion.cli",
    "eqflow_core.companion": "eqflow_companion",
    "eqflow_core.companion.experiments": "eqflow_companion.experiments",
    "eqflow_core.companion.experiments.laser": "eqflow_companion.experiments.laser",
    "eqflow_core.companion.own_data": "eqflow_fit.command.run",
    "eqflow_core.companion.page": "eqflow_companion.show.page",
    "eqflow_core.companion.play": "eqflow_companion.show.play",
    "eqflow_core.companion.play.data_studio": "eqflow_companion.show.play.data_studio",
    "eqflow_core.companion.study": "eqflow_companion.store.study",
    "eqflow_core.companion.wording": "eqflow_companion.experiments.wording",
    "eqflow_core.metrics.tracked": "eqflow_companion.experiments.tracked",
    "eqflow_core.viz": "eqflow_companion.show",
    "eqflow_core.viz.fitted": "eqflow_fit.command.figures",
    "eqflow_core.viz.style": "eqflow_companion.show.style",
}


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
