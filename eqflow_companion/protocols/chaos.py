"""Lyapunov exponents of flows, by the authors' estimator and by a renormalised one."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from torch import Tensor

from eqflow_companion.protocols.points import System, learned_flows
from eqflow_companion.protocols.snapshots import Lorenz
from eqflow_companion.settings import TwinOrbits
from eqflow_companion.store.experiment import Comparison, experiment, stacked
from eqflow_companion.store.results import Tensors
from eqflow_core.flow import FlowNetwork
from eqflow_core.metrics import lyapunov, twin_exponent
from eqflow_core.runtime import Field, generator, progress

ORBITS = 2  # for each flow, in the renormalised estimate
_CHECKED = 3  # time units, too few for rounding to matter


def authors_estimate(field: Field, dim: int, twins: TwinOrbits) -> Tensors:
    """The :func:`~eqflow_core.metrics.twin_exponent` of one field, under a protocol."""
    how = (
        twins.dt,
        twins.window,
        twins.windows,
        twins.pairs,
        twins.gap,
        twins.bound,
        twins.most_starts,
    )
    return twin_exponent(field, dim, generator(twins.seed, "normal starts"), *how)._asdict()


def _of_one(flows: FlowNetwork, index: int, twins: TwinOrbits) -> Tensors:
    flow = flows.select(slice(index, index + 1)).double()
    return authors_estimate(lambda x: flow(x)[0], flows.mean.shape[-1], twins)


def _opening(flows: FlowNetwork, index: int, twins: TwinOrbits) -> Tensor:
    """The estimate over a time too short for rounding to matter, by which a record is checked."""
    return _of_one(flows, index, replace(twins, window=1, pairs=8))["exponent"]


@experiment("exponents-authors", version=1)
def authors_exponents(flows: FlowNetwork, twins: TwinOrbits) -> Tensors:
    """The :func:`authors_estimate` of each flow of a stack."""

    def row(index: int) -> Tensors:
        return _of_one(flows, index, twins) | {"opening": _opening(flows, index, twins)}

    return stacked(row, progress(len(flows), "exponents"))


@authors_exponents.spot_check
def _first_flow(stored: Tensors, flows: FlowNetwork, twins: TwinOrbits) -> Comparison:
    return lambda: (_opening(flows, 0, twins), stored["opening"][0])


@experiment("exponents-draws", version=1, rows="draws")
def exponents_over_draws(
    system: System, twins: TwinOrbits, models: int, draws: int | Iterable[int]
) -> Tensors:
    """For each draw of data and score, the authors' ``exponent`` and ``pairs`` of a few flows."""

    def row(draw: int) -> Tensors:
        replicate = system.redrawn(draw)
        found = authors_exponents(
            learned_flows(replicate.model, replicate.flows, models, models), twins
        )
        return {name: found[name] for name in ("exponent", "pairs", "opening")}

    return stacked(row, draws)


@exponents_over_draws.spot_check
def _first_draw(stored: Tensors, system: System, twins: TwinOrbits, models: int) -> Comparison:
    first = partial(learned_flows, system.model, system.flows, 1, stack=1)
    return lambda: (_opening(first(), 0, twins), stored["opening"][0, 0])


def _renormalised(flows: FlowNetwork, starts: Tensor, twins: TwinOrbits, horizon: int) -> Tensor:
    """Each flow's running estimate. Frequent renormalisation lets a wider gap use float32."""
    rng, steps = generator(twins.seed, "gap"), round(1 / twins.dt)
    return lyapunov(flows, starts, twins.dt, horizon, steps, rng, 1e-3, twins.bound).nanmean(-1)


@experiment("exponents", version=3)
def exponents(flows: FlowNetwork, starts: Tensor, twins: TwinOrbits) -> Tensors:
    """Our ``running`` estimate at horizons 1, 2, ..., shape ``(horizon, m)``, from starts ``(m, n, d)``.

    It is each flow's mean over its orbits that stay in bounds, or NaN if none does.
    """
    return {"running": _renormalised(flows, starts, twins, twins.horizon)}


@exponents.spot_check
def _first_units(
    stored: Tensors, flows: FlowNetwork, starts: Tensor, twins: TwinOrbits
) -> Comparison:
    return lambda: (_renormalised(flows, starts, twins, _CHECKED), stored["running"][:_CHECKED])


def slowed_truth(data: Lorenz) -> Field:
    """The true field at the speed of a learned flow, whose components have unit variance."""
    truth = data.simulated.truth
    speed = float(truth(data.points).square().mean().sqrt())
    return lambda x: truth(x) / speed


@experiment("true-exponent", version=2)
def true_exponent(data: Lorenz, horizon: int, dt: float) -> Tensors:
    """The ``running`` estimate for the true field, slowed to the speed of a learned flow."""
    x, rng = data.points[:ORBITS].double(), generator(data.seed, "gap")
    return {"running": lyapunov(slowed_truth(data), x, dt, horizon, round(1 / dt), rng)}


@true_exponent.spot_check
def _first_true_units(stored: Tensors, data: Lorenz, horizon: int, dt: float) -> Comparison:
    return lambda: (true_exponent(data, _CHECKED, dt)["running"], stored["running"][:_CHECKED])
