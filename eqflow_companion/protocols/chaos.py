"""Lyapunov exponents of flows, by the authors' estimator and by a renormalised one."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import normalize

from eqflow_companion.protocols.points import System, learned_flows
from eqflow_companion.protocols.snapshots import Lorenz
from eqflow_companion.settings import TwinOrbits
from eqflow_companion.store.experiment import Comparison, experiment, stacked
from eqflow_companion.store.results import Tensors
from eqflow_core.dynamics import rk4_step, states
from eqflow_core.flow import FlowNetwork
from eqflow_core.metrics import lyapunov
from eqflow_core.runtime import Field, generator, progress

ORBITS = 2  # for each flow, in the renormalised estimate
MOMENTS = 50  # of a window, at which the twins' distances are kept
_CHECKED = 3  # time units, too few for rounding to matter


def _followed(field: Field, pair: Tensor, twins: TwinOrbits) -> tuple[Tensor, Tensor]:
    """Of twins ``(2, n, d)``, the starts of those that stay in bounds, and their distances as they go.

    Those have shape ``(windows, MOMENTS, n)``. After each window a twin is pulled back to the gap.
    """
    starts, distances = pair[0], pair.new_empty(0, pair.shape[1])
    steps = max(1, round(twins.window / twins.dt / MOMENTS))
    dt = twins.window / (steps * MOMENTS)
    for moment in range(1, twins.windows * MOMENTS + 1):
        if len(starts):  # dropping the lost orbits early saves most of the work
            step = partial(rk4_step, field, dt=dt)
            path = torch.stack(list(states(step, pair.flatten(0, 1), steps, finite=False)))
            inside = path[:, : len(starts)].abs().amax((0, 2)) < twins.bound
            pair = path[-1].view_as(pair)[:, inside]
            starts, distances = starts[inside], distances[:, inside]
        offset = pair[1] - pair[0]
        distances = torch.cat([distances, offset.norm(dim=-1)[None]])
        if moment % MOMENTS == 0:
            pair = torch.stack(
                [pair[0], pair[0] + twins.gap * normalize(offset, dim=-1, eps=1e-300)]
            )
    return starts, distances.unflatten(0, (twins.windows, MOMENTS))


def authors_estimate(field: Field, dim: int, twins: TwinOrbits) -> Tensors:
    r"""The ``exponent`` of one field on points ``(n, dim)`` in float64, or NaN if every orbit escapes.

    .. math:: \lambda = \frac1T \ln \frac{\langle \delta_T \rangle}{\delta_0}

    The mean is over all windows and pairs, and comes before the logarithm, so the fastest pair decides.
    With it come the number of ``pairs``, the first bounded ``start``, and the mean ``separation`` of the
    pairs through the first window.
    """
    rng = generator(twins.seed, "normal starts")
    x, direction = torch.randn(2, twins.most_starts, dim, generator=rng, dtype=torch.float64)
    starts, distances = x[:0], x.new_empty(twins.windows, MOMENTS, 0)
    candidates = torch.stack([x, x + twins.gap * normalize(direction, dim=-1)])
    for batch in candidates.split(3 * twins.pairs // 2, 1):
        if len(starts) < twins.pairs:
            more, theirs = _followed(field, batch, twins)
            starts, distances = torch.cat([starts, more]), torch.cat([distances, theirs], -1)
    distances = distances[..., : twins.pairs]
    return {
        "exponent": (distances[:, -1].mean() / twins.gap).log() / twins.window,
        "pairs": torch.tensor(distances.shape[-1]),
        "start": starts[:1].mean(0),  # NaN if there is none
        "separation": distances[0].mean(-1).float(),
    }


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
        own = system.redrawn(draw)
        found = authors_exponents(learned_flows(own.model, own.flows, models, models), twins)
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
