"""Lyapunov exponents of a stack of flows, beside one flow at a time."""

from functools import partial

import torch
from torch import Tensor

from benchmarks.flows import lorenz
from benchmarks.harness import Load, Race, seconds
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols.chaos import ORBITS
from eqflow_companion.settings import TwinOrbits
from eqflow_core.flow import FlowNetwork
from eqflow_core.metrics import lyapunov

HORIZON, DT = 20, TwinOrbits.dt


def exponents(flows: FlowNetwork, starts: Tensor) -> Tensor:
    rng = torch.Generator().manual_seed(0)
    return lyapunov(flows, starts, DT, HORIZON, round(1 / DT), rng, gap=1e-3)


def ensemble(copies: int) -> tuple[FlowNetwork, Tensor]:
    flows = FlowNetwork.from_state(*[Study.open().ensemble().state_dict()] * copies)
    return flows, lorenz().scaled(len(flows) * ORBITS).view(len(flows), ORBITS, -1)


def races() -> list[Race]:
    flows, starts = ensemble(1)
    each = [(flows.select(slice(n, n + 1)), starts[n : n + 1]) for n in range(len(flows))]
    ours = seconds(partial(exponents, flows, starts), 3)
    theirs = seconds(lambda: [exponents(*one) for one in each])
    task = f"Exponents of {len(flows)} flows over {HORIZON} time units"
    return [Race(task, ours, "One flow at a time", theirs, "code")]


def load(scale: int) -> Load:
    flows, starts = ensemble(scale)
    return Load(f"Exponents of {len(flows):,} flows", partial(exponents, flows, starts))
