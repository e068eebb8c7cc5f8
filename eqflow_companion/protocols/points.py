"""Score models and flows for points: Algorithm 1."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch

from eqflow_companion.protocols.models import PointModel, Weights
from eqflow_companion.protocols.snapshots import Snapshots
from eqflow_companion.settings import FlowTraining, ScoreTraining
from eqflow_companion.store.checkpoint import Checkpoint
from eqflow_companion.store.experiment import cached, experiment
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.team import device
from eqflow_core.flow import FlowNetwork, train_flows
from eqflow_core.runtime import derive_seed
from eqflow_core.score import Schedule, train_point_denoiser

_LOSS_BINS = 40


@experiment("score-{data.name}", version=1)
def score_weights(
    data: Snapshots, how: ScoreTraining, checkpoint: Checkpoint | None = None
) -> Tensors:
    """A score model for all noise levels."""
    points, label = data.points.to(device()), f"{data.name} score"
    recipe = how.recipe_for(len(points))
    return train_point_denoiser(
        points, recipe, how.prediction, how.seed, label, checkpoint, how.skip
    ).state_dict()


@experiment("flows-{model.name}", version=1)
def flow_weights(
    model: PointModel, how: FlowTraining, which: range, checkpoint: Checkpoint | None = None
) -> Tensors:
    """A stack of flows on the model's snapshots, each with its own seed, and their binned ``losses``."""
    model, points = model.at(how.tau), model.points.to(device())
    numbers = f"flows {which[0] + 1} to {which[-1] + 1}" if which[1:] else f"flow {which[0] + 1}"
    network, losses = train_flows(
        points,
        model.denoiser.to(device()).score(model.level),
        model.alpha,
        [derive_seed(how.seed, "flow", index) for index in which],
        how.recipe_for(len(points)),
        how.k,
        how.exact or math.isinf(how.k),
        f"{model.name} {numbers}",
        checkpoint,
    )
    binned = [part.mean(0) for part in losses.tensor_split(_LOSS_BINS)]
    return network.state_dict() | {"losses": torch.stack(binned, 1)}


def stored_stacks(model: PointModel, how: FlowTraining, count: int, stack: int) -> Tensors:
    """``count`` rows of :func:`flow_weights`. More flows cost only the stacks that they add."""
    model = model.at(how.tau)
    parts = [cached(flow_weights, model, how, range(n, n + stack)) for n in range(0, count, stack)]
    return {name: torch.cat([part[name] for part in parts])[:count] for name in parts[0]}


def as_flows(weights: Tensors) -> FlowNetwork:
    """The networks in a result of :func:`flow_weights`."""
    return FlowNetwork.from_state({k: v.cpu() for k, v in weights.items() if k != "losses"})


def learned_flows(model: PointModel, how: FlowTraining, count: int, stack: int = 10) -> FlowNetwork:
    """``count`` flows, which are trained and stored a ``stack`` at a time."""
    return as_flows(stored_stacks(model, how, count, stack))


@dataclass(frozen=True)
class System:
    """The whole way from snapshots to flows. The authors' flows see a ``second_set`` of snapshots."""

    data: Snapshots
    score: ScoreTraining
    flows: FlowTraining
    second_set: bool = True

    @cached_property
    def model(self) -> PointModel:
        """The trained score at the flows' noise level, with the snapshots that they see."""
        shape = self.data.points.shape[1], self.score.prediction, 0, self.score.skip
        return PointModel(
            network=Weights("points", shape, cached(score_weights, self.data, self.score)),
            data=replace(self.data, second=True) if self.second_set else self.data,
            level=Schedule.cosine().level(self.flows.tau),
        )

    def varied(self, **changes: Any) -> "System":
        """The same with other settings for the flows, such as ``tau`` or ``k``."""
        return replace(self, flows=replace(self.flows, **changes))

    def redrawn(self, draw: int) -> "System":
        """The same with data, score and flows from a later seed."""
        parts: tuple[Any, ...] = self.data, self.score, self.flows
        data, score, flows = (replace(part, seed=part.seed + draw) for part in parts)
        return System(data, score, flows, self.second_set)
