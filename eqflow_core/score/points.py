"""The score model for points in a few dimensions."""

import torch
from torch import Tensor, nn

from eqflow_core.runtime import Values, as_data, generator, noise_like, seeded
from eqflow_core.score.denoiser import Denoiser
from eqflow_core.score.networks import LevelMLP
from eqflow_core.score.schedule import LEVELS, Schedule
from eqflow_core.training import SCORE_RECIPE, Recipe
from eqflow_core.training.loop import Checkpoint, optimise


def point_denoiser(
    dim: int, prediction: str = "epsilon", seed: int = 0, skip: bool = False
) -> Denoiser:
    r"""An untrained denoiser for points of shape ``(..., dim)``, on the cosine schedule.

    .. math:: \hat\varepsilon = f_\theta(x, \tau)

    :math:`f_\theta` has two hidden ReLU layers. With ``skip``, as in the authors' experiments,
    :math:`x` is added to its output.

    Example:
        >>> point_denoiser(dim=3).score(level=20)(torch.zeros(5, 3)).shape
        torch.Size([5, 3])
    """
    with seeded(seed, "score weights"):
        return Denoiser(LevelMLP(dim, skip), Schedule.cosine(), prediction).requires_grad_(False)


def train_point_denoiser(
    points: Values,
    recipe: Recipe = SCORE_RECIPE,
    prediction: str = "epsilon",
    seed: int = 0,
    label: str | None = "score",
    checkpoint: Checkpoint | None = None,
    skip: bool = False,
    network: nn.Module | None = None,
) -> Denoiser:
    r"""Fit a denoiser to ``points`` of shape ``(n, d)``, at all noise levels, on their device.

    .. math:: \min_\theta\ \mathbb E_{x_0, \tau, \varepsilon}
        \| \varepsilon_\theta(x_\tau, \tau) - \varepsilon \|^2

    Arguments:
        points: Clean samples, best standardised.
        recipe: The optimiser's settings.
        prediction: What the network predicts; see :class:`Denoiser`.
        seed: Decides the initial weights, the batches and the noise.
        label: The title of the progress bar, or ``None`` for no bar.
        checkpoint: Where to save progress, and resume from.
        skip: Add the input to the output of our network.
        network: Your own module, to train in place. It maps points ``(n, d)`` and their levels,
            from 0 to 99, to a prediction ``(n, d)``.

    Example:
        The score of a standard normal is :math:`-x` at every level.

        >>> points = torch.randn(4_000, 2, generator=torch.Generator().manual_seed(0))
        >>> denoiser = train_point_denoiser(points, Recipe(steps=300, batch=512, rate=0.01))
        >>> denoiser.score(level=50)(torch.tensor([[1.0, -1.0]])).round()
        tensor([[-1.,  1.]])
    """
    points = as_data(points, "points", "n, d")
    if network is None:
        network = point_denoiser(points.shape[1], prediction, seed, skip).network
    denoiser = Denoiser(network, Schedule.cosine(), prediction).to(points.device)
    points = points.to(next(network.parameters(), points))
    rng = generator(seed, "score batches")

    def loss() -> Tensor:
        rows = torch.randint(len(points), (recipe.batch,), generator=rng)
        levels = torch.randint(LEVELS, (recipe.batch,), generator=rng)
        batch = points[rows]
        return denoiser.squared_error(batch, levels, noise_like(batch, rng)).mean()

    optimise(denoiser, loss, recipe, label, [rng], checkpoint)
    return denoiser
