"""The paper's two methods, which both rest on a score model."""

import torch
from torch import Tensor, nn

from eqflow_core.flow import FlowNetwork, on_snapshots, random_skew, skew_field, train_flows
from eqflow_core.runtime import generator
from eqflow_core.score import Denoiser, point_denoiser, train_point_denoiser
from eqflow_core.training import FLOW_RECIPE, SCORE_RECIPE
from eqflow_fit.methods import criteria
from eqflow_fit.methods.findings import Findings, Task

# Past this many dimensions, ten probes cost less than the whole Jacobian.
_LARGEST_EXACT_DIM = 24


def fit_network(kind: type["Neural | TrainingFree"], task: Task) -> Findings:
    """Train on all points but a tenth, which is kept to check the result."""
    points = task.points.float().to(task.device)
    held, training = points.tensor_split([min(max(len(points) // 10, 5), 20_000)])
    label = "score" if task.progress else None
    denoiser = train_point_denoiser(training, SCORE_RECIPE, seed=task.seed, label=label)
    alpha = denoiser.schedule.alpha(denoiser.schedule.level(kind.tau))
    field = kind(points.shape[1], alpha)
    field.learn(denoiser, training, task)
    held_out = held.cpu().double(), field(held).detach().cpu().double()
    return Findings(field, {"alpha": alpha}, [criteria.ONE_OF_MANY], held_out)


class Neural(nn.Module):
    """Algorithm 1, at diffusion time 0.2. Diffusion shrinks a snapshot x, so it is read at √α x.

    A saved flow that has no ``alpha`` is read at x itself.
    """

    tau = 0.2

    def __init__(self, dim: int, alpha: float = 1.0) -> None:
        super().__init__()
        self.network, self.alpha = FlowNetwork(dim, [0]).eval().requires_grad_(False), alpha

    def learn(self, denoiser: Denoiser, points: Tensor, task: Task) -> None:
        """Train a flow that preserves the denoiser's distribution."""
        score = denoiser.score(denoiser.schedule.level(self.tau))
        exact, label = points.shape[1] <= _LARGEST_EXACT_DIM, "flow" if task.progress else None
        self.network, _ = train_flows(
            points, score, self.alpha, [task.seed], FLOW_RECIPE, exact=exact, label=label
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

    def learn(self, denoiser: Denoiser, points: Tensor, task: Task) -> None:
        """Keep the denoiser, and choose the matrix at random."""
        self.denoiser = denoiser
        self.matrix = random_skew(1, points.shape[1], generator(task.seed, "skew"))[0].to(points)

    def forward(self, x: Tensor) -> Tensor:
        score = self.denoiser.score(self.denoiser.schedule.level(self.tau))
        return on_snapshots(skew_field(self.matrix, score), self.alpha)(x)
