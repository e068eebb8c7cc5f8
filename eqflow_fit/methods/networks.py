"""The paper's two methods, which both rest on a score model."""

import torch
from torch import Tensor, nn

from eqflow_core.flow import FlowNetwork, on_snapshots, random_skew, skew_field, train_flows
from eqflow_core.runtime import generator
from eqflow_core.score import Schedule, point_denoiser, train_point_denoiser
from eqflow_core.training import FLOW_RECIPE, SCORE_RECIPE
from eqflow_fit.methods import criteria
from eqflow_fit.methods.findings import Findings, Task

# Past this many dimensions, ten probes cost less than the whole Jacobian.
_LARGEST_EXACT_DIM = 24


def fit_network(kind: type["Neural | TrainingFree"], task: Task) -> Findings:
    """Train on all points but a tenth, which is kept to check the result."""
    points = task.points.float().to(task.device)
    held, training = points.tensor_split([min(max(len(points) // 10, 5), 20_000)])
    schedule = Schedule.cosine()
    level = schedule.level(kind.tau)
    field = kind(points.shape[1], alpha := schedule.alpha(level))
    field.learn(training, task.seed, task.progress)
    held_out = held.cpu().double(), field(held).detach().cpu().double()
    return Findings(field, {"alpha": alpha}, [criteria.ONE_OF_MANY], held_out)


class Neural(nn.Module):
    """Algorithm 1, at diffusion time 0.2. It is read where the diffusion has shrunk a snapshot to.

    A flow saved by release 0.1 has no ``alpha``, and keeps the values that it had.
    """

    tau = 0.2

    def __init__(self, dim: int, alpha: float = 1.0) -> None:
        super().__init__()
        self.network, self.alpha = FlowNetwork(dim, [0]).eval().requires_grad_(False), alpha

    def learn(self, points: Tensor, seed: int, progress: bool) -> None:
        """Train a score model, then a flow that preserves its distribution."""
        denoiser = train_point_denoiser(
            points, SCORE_RECIPE, seed=seed, label="score" if progress else None
        )
        level = denoiser.schedule.level(self.tau)
        self.network, _ = train_flows(
            points,
            denoiser.score(level),
            denoiser.schedule.alpha(level),
            [seed],
            FLOW_RECIPE,
            exact=points.shape[1] <= _LARGEST_EXACT_DIM,
            label="flow" if progress else None,
        )

    def forward(self, x: Tensor) -> Tensor:
        return on_snapshots(self.network, self.alpha)(x)[0]


class TrainingFree(nn.Module):
    """A random skew matrix times the score at diffusion time 0.1, read likewise."""

    tau = 0.1
    matrix: Tensor

    def __init__(self, dim: int, alpha: float = 1.0) -> None:
        super().__init__()
        self.denoiser, self.alpha = point_denoiser(dim), alpha
        self.register_buffer("matrix", torch.zeros(dim, dim))

    def learn(self, points: Tensor, seed: int, progress: bool) -> None:
        """Train a score model and draw the matrix."""
        self.denoiser = train_point_denoiser(
            points, SCORE_RECIPE, seed=seed, label="score" if progress else None
        )
        self.matrix = random_skew(1, points.shape[1], generator(seed, "skew"))[0].to(points)

    def forward(self, x: Tensor) -> Tensor:
        score = self.denoiser.score(self.denoiser.schedule.level(self.tau))
        return on_snapshots(skew_field(self.matrix, score), self.alpha)(x)
