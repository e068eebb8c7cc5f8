"""The score model for points in a few dimensions."""

import torch
from torch import Tensor, nn

from eqflow_core._checkpoint import Checkpoint
from eqflow_core._optimise import optimise
from eqflow_core._recipe import SCORE_RECIPE, Recipe
from eqflow_core._runtime import generator, noise_like, seeded
from eqflow_core.score.denoiser import Denoiser
from eqflow_core.score.schedule import LEVELS, Schedule

WIDTH = 64


class _LevelMLP(nn.Module):
    """A ReLU network with two hidden layers that sees the point and its noise level."""

    def __init__(self, dim: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(dim + 1, WIDTH),
            nn.ReLU(),
            nn.Linear(WIDTH, WIDTH),
            nn.ReLU(),
            nn.Linear(WIDTH, dim),
        )

    def forward(self, x: Tensor, level: Tensor) -> Tensor:
        time = (4 * level.to(x) / LEVELS - 2).expand(x.shape[:-1])
        return self.layers(torch.cat([x, time[..., None]], -1))


def point_denoiser(dim: int, prediction: str = "epsilon", seed: int = 0) -> Denoiser:
    """An untrained denoiser for points of shape ``(..., dim)``, on the cosine schedule."""
    with seeded(seed, "score weights"):
        return Denoiser(_LevelMLP(dim), Schedule.cosine(), prediction).requires_grad_(False)


def train_point_denoiser(
    points: Tensor,
    recipe: Recipe = SCORE_RECIPE,
    prediction: str = "epsilon",
    seed: int = 0,
    label: str | None = "score",
    checkpoint: Checkpoint | None = None,
) -> Denoiser:
    r"""Fit a denoiser to ``points`` of shape ``(n, d)``, at all noise levels, on their device.

    .. math:: \min_\theta\ \mathbb E_{x_0, \tau, \varepsilon}
        \| \varepsilon_\theta(x_\tau, \tau) - \varepsilon \|^2
    """
    denoiser = point_denoiser(points.shape[1], prediction, seed).to(points.device)
    rng = generator(seed, "score batches")

    def loss() -> Tensor:
        rows = torch.randint(len(points), (recipe.batch,), generator=rng)
        levels = torch.randint(LEVELS, (recipe.batch,), generator=rng)
        batch = points[rows]
        return denoiser.squared_error(batch, levels, noise_like(batch, rng)).mean()

    optimise(denoiser, loss, recipe, label, [rng], checkpoint)
    return denoiser
