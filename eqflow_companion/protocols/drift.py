"""How far flows move the distribution that they should keep (Figure 7)."""

from dataclasses import replace

import torch
from torch import Tensor

from eqflow_companion.protocols.models import PointModel
from eqflow_companion.settings import Drift
from eqflow_companion.store.experiment import Comparison, experiment
from eqflow_companion.store.results import Tensors
from eqflow_core.dynamics import trajectory
from eqflow_core.flow import FlowNetwork
from eqflow_core.metrics import mmd_squared
from eqflow_core.runtime import Field

_POINTS_IN_A_CELL = 20


def drift(field: Field, x: Tensor, how: Drift) -> Tensor:
    """MMD² between clouds ``(m, n, d)`` and what the flow makes of them, shape ``(times, m)``."""
    frames = trajectory(field, x, how.dt, how.steps, how.every)
    return torch.stack([mmd_squared(x, frame, how.bandwidth) for frame in frames])


def share_kept(field: Field, cloud: Tensor, how: Drift) -> float:
    """The overlap of a cloud ``(n, d)`` with what one flow makes of half of it, from 0 to 1.

    The MMD hardly sees points that are lost or crushed into threads. So we count points in the cells
    round some landmarks, and divide by the overlap that the half had at first.
    """
    start, other = cloud.chunk(2)
    end = trajectory(field, start[None], how.dt, how.steps, how.steps)[-1, 0].nan_to_num(1e6)
    landmarks = other[: len(other) // _POINTS_IN_A_CELL]
    reach = torch.cdist(start, landmarks).amin(1).max()

    def counts(points: Tensor) -> Tensor:
        distance, cell = torch.cdist(points, landmarks).min(1)
        return cell[distance <= reach].bincount(minlength=len(landmarks))

    before, after = (counts(each).minimum(counts(other)).sum() for each in (start, end))
    return min(1.0, float(after / before))


def baselines(model: PointModel, count: int) -> dict[str, Field]:
    """The authors' two fields that should not keep the cloud: ``count`` untrained networks, and the score.

    Their networks stay in training mode, so each call is normalised over the points that it is given.
    That makes them as fast as a learned flow.
    """
    networks = model.untrained(count).eval()
    return {
        "random": lambda x: networks.normalise(networks.raw(x))[0],
        "score": model.at(model.skew_tau).score,
    }


def _starts(model: PointModel, count: int, how: Drift, noised: bool) -> Tensor:
    points = model.blurred(how.points) if noised else model.points[: how.points]
    return points.expand(count, -1, -1)


@experiment("mmd", version=2)
def drift_curves(
    model: PointModel, flows: FlowNetwork, how: Drift, noised: bool = False
) -> Tensors:
    """The :func:`drift` of one set of points under each kind of field. The score has one column.

    Runs start from the snapshots or, if ``noised``, from the distribution that each field was built
    to preserve.
    """
    count, controls = len(flows), baselines(model, len(flows))
    x, sharper = (_starts(each, count, how, noised) for each in (model, model.at(model.skew_tau)))
    return {
        "learned": drift(flows, x, how),
        "training_free": drift(model.training_free(count), sharper, how),
        "random": drift(controls["random"], x, how),
        "score": drift(controls["score"], sharper[:1], how),
    }


@drift_curves.spot_check
def _first_steps(
    stored: Tensors, model: PointModel, flows: FlowNetwork, how: Drift, noised: bool
) -> Comparison:
    x, short = _starts(model, len(flows), how, noised), replace(how, steps=how.every)
    return lambda: (drift(flows, x, short), stored["learned"][:2])


@experiment("planar-mmd", version=1)
def final_drifts(model: PointModel, flows: FlowNetwork, how: Drift) -> Tensors:
    """The MMD² at the end of a run under each ``learned`` flow, and the better ``control``'s mean."""
    x, random = model.blurred(how.points), model.untrained(len(flows))
    learned, *controls = (
        drift(field, x.expand(count, -1, -1), how)[-1]
        for field, count in ((flows, len(flows)), (random, len(random)), (model.score, 1))
    )
    return {"learned": learned, "control": min(control.mean() for control in controls)}


@final_drifts.spot_check
def _first_flow(stored: Tensors, model: PointModel, flows: FlowNetwork, how: Drift) -> Comparison:
    first, x = flows.select(slice(1)), model.blurred(how.points)[None]
    return lambda: (drift(first, x, how)[-1], stored["learned"][:1])
