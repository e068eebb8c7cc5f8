"""Whether the learned Lorenz flows are chaotic, with planar flows as the control."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from eqflow_companion.experiments.claims import Claim, collect
from eqflow_companion.experiments.points import System
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.study import Study
from eqflow_core._files import digest
from eqflow_core.data import PLANAR
from eqflow_core.flow import FlowNetwork
from eqflow_core.metrics import lyapunov

DT = 0.1
ORBITS = 2
BOUND = 4.0
SHARP_TAU = 0.1
_STEPS_PER_UNIT = round(1 / DT)


@dataclass(frozen=True)
class Exponents:
    """Each model's exponent: the mean over its orbits that stay in bounds, or NaN if none does.

    Attributes:
        running: Renormalised every time unit, at horizons 1, 2, ..., shape ``(horizon, m)``.
        windowed: By the paper's method, one long window, shape ``(m,)``.
    """

    running: Tensor
    windowed: Tensor


def _exponents(study: Study, groups: Sequence[tuple[System, FlowNetwork]]) -> Exponents:
    """All groups as one stack, since a step costs little more for many flows than for a few."""
    settings, flows = study.settings, FlowNetwork.from_state(*(f.state_dict() for _, f in groups))
    starts = torch.cat([s.scaled(len(f) * ORBITS).view(len(f), ORBITS, -1) for s, f in groups])

    def measure() -> Tensors:
        shared: dict[str, Any] = {"rng": study.rng("gap"), "bound": BOUND, "label": "exponents"}
        # With frequent renormalisation a wider gap stays linear, and allows float32.
        running = lyapunov(flows, starts, DT, settings.horizon, _STEPS_PER_UNIT, gap=1e-3, **shared)
        precise, steps = copy.deepcopy(flows).double(), settings.paper_window * _STEPS_PER_UNIT
        (windowed,) = lyapunov(precise, starts.double(), DT, 1, steps, **shared)
        return {"running": running.nanmean(-1), "windowed": windowed.nanmean(-1)}

    key = {
        "inputs": digest(flows.state_dict() | {"starts": starts}),
        "run": [settings.seed, settings.horizon, settings.paper_window],
    }
    return Exponents(**study.store.fetch("exponents", key, measure, version=1))


def lorenz_exponents(study: Study) -> tuple[Exponents, ...]:
    """Those of the learned Lorenz flows, of the ones trained with the authors' optimiser, and of
    the ones trained with less blur, at diffusion time ``SHARP_TAU``."""
    system = System.of(study, "lorenz")
    sharper = replace(system, tau=SHARP_TAU)
    groups = (
        (system, system.ensemble()[0]),
        (system, system.long_trained()),
        (sharper, sharper.flows()),
    )
    found, sizes = _exponents(study, groups), [len(flows) for _, flows in groups]
    return tuple(map(Exponents, found.running.split(sizes, 1), found.windowed.split(sizes)))


def true_exponent(study: Study) -> Tensor:
    """The running estimate for the true field, slowed to the speed of a learned flow."""
    system, settings = System.of(study, "lorenz"), study.settings
    truth, x = system.lorenz.truth, system.points

    def measure() -> Tensors:
        speed, rng = float(truth(x).square().mean().sqrt()), study.rng("gap")
        dt, starts = DT / speed, x[:ORBITS].double()
        return {
            "running": lyapunov(truth, starts, dt, settings.horizon, _STEPS_PER_UNIT, rng) / speed
        }

    key = {"seed": settings.seed, "points": len(x), "horizon": settings.horizon}
    return study.store.fetch("true-exponent", key, measure, version=1)["running"].mean(-1)


def planar_exponents(study: Study) -> Exponents:
    """The same measurement on all learned planar flows, whose true exponents cannot be positive."""
    systems = [System.of(study, name) for name in PLANAR]
    return _exponents(study, [(system, system.flows()) for system in systems])


def floor(study: Study) -> float:
    """The largest final estimate for a planar flow: what the method reports without chaos."""
    return float(planar_exponents(study).running[-1].nan_to_num(0).max())


def claims(study: Study) -> dict[str, Claim]:
    """The paper's test, its control, and two stricter tests. A model with no estimate fails."""
    (learned, long_trained, sharper), planar = lorenz_exponents(study), planar_exponents(study)
    above = learned.running[-1] > floor(study)
    steady = learned.running[-1] > learned.running[study.settings.horizon // 10 - 1] / 2

    def exponent(name: str, statement: str, exponents: Exponents) -> Claim:
        final = exponents.running[-1]
        return Claim.measure(f"lorenz.{name}", statement, final[final.isfinite()])

    return collect(
        study,
        Claim.measure(
            "lorenz.positive",
            "Learned Lorenz flows have a positive exponent, by the paper's method",
            learned.windowed > 0,
        ).by_share(),
        Claim.measure(
            "lorenz.control",
            "Control: the share of planar flows that pass the same test",
            planar.windowed > 0,
        ),
        Claim.measure(
            "lorenz.chaotic",
            "Learned Lorenz flows are chaotic: the renormalised exponent tops every planar flow's",
            above,
        ).by_share(),
        Claim.measure(
            "lorenz.sustained",
            "That exponent also levels off, keeping half its value as the horizon grows tenfold",
            above & steady,
            paper_id="lorenz.chaotic",
        ).by_share(),
        exponent("exponent", "The renormalised exponent of the learned flows", learned),
        exponent("exponent_long_trained", "The same with the authors' optimiser", long_trained),
        exponent("exponent_sharper", "The same with less blur", sharper),
    )
