"""The methods behind ``fit``. Each makes a field on standardised points.

A field's arguments and ``state_dict`` are the saved format, so a change to either needs a
migration in ``load``.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from torch import nn

from eqflow_core._runtime import serial_blas
from eqflow_core.fitting.cycle.method import Cycle, fit_cycle
from eqflow_core.fitting.equations.method import Equations, fit_equations, obstacle
from eqflow_core.fitting.findings import Findings, Task
from eqflow_core.fitting.networks import Neural, TrainingFree, fit_network

METHODS: dict[str, tuple[Callable[..., nn.Module], Callable[[Task], Findings]]] = {
    "neural": (Neural, partial(fit_network, Neural)),
    "training-free": (TrainingFree, partial(fit_network, TrainingFree)),
    "equations": (Equations, fit_equations),
    "cycle": (Cycle, fit_cycle),
}


@serial_blas()
def run(method: str, task: Task) -> tuple[str, str, Findings]:
    """Carry out a method or ``"auto"``. Return the method used, the reason, and what it found."""
    if method != "auto":
        return method, "It was asked for.", METHODS[method][1](task)
    if fault := obstacle(task):
        return "cycle", f"Equations were not tried. {fault}", fit_cycle(task)
    tried = fit_equations(task)
    if not tried.doubts:
        return "equations", "The snapshots support one set of equations.", tried
    found = fit_cycle(task)
    reason = f"The snapshots do not support equations. {tried.doubts[0]}"
    return "cycle", reason, replace(found, evidence=found.evidence | {"rejected": tried.evidence})
