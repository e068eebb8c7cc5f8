"""The methods behind ``fit``. Each makes a field on standardised points.

A field's arguments and ``state_dict`` are the saved format, so a change to either needs a
migration in ``load``.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from torch import nn

from eqflow_fit.hardware import serial_blas
from eqflow_fit.methods import criteria
from eqflow_fit.methods.cycle.method import cycle_field, fit_cycle, with_phase_curve
from eqflow_fit.methods.equations.method import Equations, fit_equations, obstacle
from eqflow_fit.methods.equations.search import CONTRACTING
from eqflow_fit.methods.findings import Findings, Task
from eqflow_fit.methods.networks import Neural, TrainingFree, fit_network


def _equations_with_phase(task: Task) -> Findings:
    return with_phase_curve(fit_equations(task), task.points)


METHODS: dict[str, tuple[Callable[..., nn.Module], Callable[[Task], Findings]]] = {
    "neural": (Neural, partial(fit_network, Neural)),
    "training-free": (TrainingFree, partial(fit_network, TrainingFree)),
    "equations": (Equations, _equations_with_phase),
    "cycle": (cycle_field, fit_cycle),
}


@serial_blas()
def run(method: str, task: Task) -> tuple[str, str, Findings]:
    """Carry out a method or ``"auto"``. Return the method used, the reason, and what it found."""
    if method != "auto":
        return method, "It was asked for.", METHODS[method][1](task)
    if fault := obstacle(task):
        return "cycle", f"Equations were not tried. {fault}", fit_cycle(task)
    tried = _equations_with_phase(task)
    if not tried.doubts:
        return "equations", "The snapshots support one set of equations.", tried
    found = fit_cycle(task)
    # A noisy drift that holds shows the noise to be no error of measurement, as a cycle needs.
    if (found.doubts or tried.diffusion) and _is_better_guess(tried, found):
        reason = "Neither equations nor a cycle is determined, and equations hold better."
        return "equations", reason, tried
    reason = "The snapshots do not support equations."
    rejected = tried.evidence | {"doubts": [check.doubt for check in tried.doubts]}
    return "cycle", reason, replace(found, evidence=found.evidence | {"rejected": rejected})


def _is_better_guess(equations: Findings, cycle: Findings) -> bool:
    """Whether equations that fall short of determined are still repeatable, and nearly hold."""
    evidence = equations.evidence
    is_planar = equations.held_out[0].shape[1] == 2  # where every steady flow is a set of cycles
    steady = evidence["agreement"] > 0.8 and evidence["fault"] < 0.15
    if equations.diffusion:
        return steady
    # An attractor's equations that nearly repeat, and pass all else, beat a doubtful ring.
    nearly_repeats = evidence["agreement"] >= criteria.NO_RIVAL.limit
    passes_all_else = equations.doubts == [criteria.SAME_EQUATIONS]
    if nearly_repeats and passes_all_else and evidence["contraction"] >= CONTRACTING:
        return True
    # Searched-for terms that draw no states together may describe a mere eddy, however repeatably.
    is_eddy = evidence["pursued"] and evidence["contraction"] < CONTRACTING
    repeats_less = evidence["agreement"] < cycle.evidence["agreement"]
    if criteria.RING not in cycle.doubts and (is_eddy or repeats_less):
        return False
    steady &= evidence["coverage"] >= criteria.COVERAGE.limit / 2
    return steady and not is_planar and criteria.ON_CURVE not in equations.doubts
