"""Lyapunov exponents of flows, by the authors' estimator and by a renormalised one."""

import torch
from torch import Tensor

from eqflow_companion.protocols.snapshots import Lorenz
from eqflow_companion.settings import TwinOrbits
from eqflow_companion.store.experiment import Comparison, experiment
from eqflow_companion.store.results import Tensors
from eqflow_core.flow import FlowNetwork
from eqflow_core.metrics import lyapunov
from eqflow_core.runtime import Field, generator

ORBITS = 2  # for each flow, in the renormalised estimate
_CHECKED = 3  # time units, too few for rounding to matter


def authors_estimate(field: Field, x: Tensor, twins: TwinOrbits, rng: torch.Generator) -> Tensor:
    """From starts ``(m, pairs, d)``: over some windows, the growth of the mean distance of all pairs.

    The mean comes before the logarithm, so the pair that parts fastest decides it.
    """
    steps = round(twins.window / twins.dt)
    running = lyapunov(
        field, x, twins.dt, twins.windows, steps, rng, twins.gap, twins.bound, "exponents"
    )
    total = running * twins.window * torch.arange(1, twins.windows + 1).view(-1, 1, 1)
    stretch = total.diff(dim=0, prepend=torch.zeros_like(total[:1])).exp()
    return stretch.nanmean(-1).log().nanmean(0) / twins.window


def _renormalised(flows: FlowNetwork, starts: Tensor, twins: TwinOrbits, horizon: int) -> Tensor:
    """Each flow's running estimate. Frequent renormalisation lets a wider gap use float32."""
    rng, steps = generator(twins.seed, "gap"), round(1 / twins.dt)
    return lyapunov(flows, starts, twins.dt, horizon, steps, rng, 1e-3, twins.bound).nanmean(-1)


@experiment("exponents", version=2)
def exponents(flows: FlowNetwork, starts: Tensor, twins: TwinOrbits) -> Tensors:
    """Each flow's exponent over its orbits that stay in bounds, or NaN if none does.

    ``windowed`` is the authors' estimate, shape ``(m,)``. ``running`` is renormalised every time unit,
    from ``starts`` of shape ``(m, n, d)``, at horizons 1, 2, ..., and has shape ``(horizon, m)``.
    """
    rng, windowed = generator(twins.seed, "normal starts"), []
    for first in range(0, len(flows), twins.at_once):
        precise = flows.select(slice(first, first + twins.at_once)).double()
        x = torch.randn(len(precise), twins.pairs, starts.shape[-1], generator=rng).double()
        windowed.append(authors_estimate(precise, x, twins, rng))
    running = _renormalised(flows, starts, twins, twins.horizon)
    return {"running": running, "windowed": torch.cat(windowed)}


@exponents.spot_check
def _first_units(
    stored: Tensors, flows: FlowNetwork, starts: Tensor, twins: TwinOrbits
) -> Comparison:
    return lambda: (_renormalised(flows, starts, twins, _CHECKED), stored["running"][:_CHECKED])


@experiment("true-exponent", version=2)
def true_exponent(data: Lorenz, horizon: int, dt: float) -> Tensors:
    """The ``running`` estimate for the true field, slowed to the speed of a learned flow."""
    truth, x, rng = data.simulated.truth, data.points, generator(data.seed, "gap")
    speed = float(truth(x).square().mean().sqrt())
    running = lyapunov(truth, x[:ORBITS].double(), dt / speed, horizon, round(1 / dt), rng)
    return {"running": running / speed}


@true_exponent.spot_check
def _first_true_units(stored: Tensors, data: Lorenz, horizon: int, dt: float) -> Comparison:
    return lambda: (true_exponent(data, _CHECKED, dt)["running"], stored["running"][:_CHECKED])
