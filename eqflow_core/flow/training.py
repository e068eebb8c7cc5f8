"""Algorithm 1, as written and in its fast form."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from eqflow_core.flow.losses import expected_loss, hutchinson_loss
from eqflow_core.flow.network import WIDTH, FlowNetwork, value_at
from eqflow_core.runtime import Field, Values, as_data, generator
from eqflow_core.training import FLOW_RECIPE, Recipe
from eqflow_core.training.loop import Checkpoint, optimise


def train_flows(
    points: Values,
    score: Field,
    alpha: float,
    seeds: Sequence[int],
    recipe: Recipe = FLOW_RECIPE,
    k: float = 10,
    exact: bool = True,
    label: str | None = "flows",
    checkpoint: Checkpoint | None = None,
    network: nn.Module | None = None,
    width: int = WIDTH,
) -> tuple[FlowNetwork, Tensor]:
    r"""Train one flow for each seed to preserve the noised distribution :math:`p_\tau`.

    .. math:: \min_\theta\ \mathbb E_{x \sim p_\tau}
        \big[\nabla \cdot v_\theta(x) + v_\theta(x) \cdot s(x)\big]^2

    Every model has its own initial weights, batches and probes.

    Arguments:
        points: Clean samples, shape ``(n, d)``. Training runs on their device.
        score: The score of :math:`p_\tau`, from ``(n, d)`` to ``(n, d)``.
        alpha: The share :math:`\alpha` of signal variance in :math:`p_\tau`.
        seeds: One for each of the :math:`m` models.
        recipe: The optimiser's settings.
        k: The number of probes.
        exact: Minimise :func:`expected_loss`. Otherwise draw probes, as Algorithm 1 does.
        label: The title of the progress bar, or ``None`` for no bar.
        checkpoint: Where to save progress, and resume from.
        network: Your own module from ``(n, d)`` to ``(n, d)``, to train in place, with one seed.
            The flow is its output, normalised as in :class:`FlowNetwork`.
        width: That of the hidden layers of our own network.

    Returns:
        The flows, and their losses of shape ``(steps, m)``.

    Example:
        >>> points = torch.randn(500, 2, generator=torch.Generator().manual_seed(0))
        >>> flows, losses = train_flows(points, lambda x: -x, 0.9, [0, 1], Recipe(60, 64, 0.02))
        >>> flows(points).shape, bool((losses[-1] < losses[0] / 3).all())
        (torch.Size([2, 500, 2]), True)
    """
    if not k > 0 or not (exact or (math.isfinite(k) and k == int(k))):
        raise ValueError(f"k must be positive, and a whole number unless exact=True. It is {k}.")
    if not 0 <= alpha <= 1:
        raise ValueError(f"alpha lies between 0 and 1, not at {alpha}. Use schedule.alpha(level).")
    points = as_data(points, "points", "n, d")
    device, shape = points.device, (recipe.batch, points.shape[1])
    flows = FlowNetwork(points.shape[1], seeds, network, width).to(device)
    points = points.to(flows.mean.dtype)
    rngs = [generator(seed, "flow batches") for seed in seeds]

    def normal(*size: int) -> Tensor:
        return torch.stack([torch.randn(size, generator=rng) for rng in rngs]).to(device)

    def loss() -> Tensor:
        with torch.no_grad():
            rows = torch.stack([torch.randint(len(points), shape[:1], generator=g) for g in rngs])
            x = alpha**0.5 * points[rows] + (1 - alpha) ** 0.5 * normal(*shape)
            s = value_at(score, x, "score")
        if exact:
            losses = expected_loss(flows, x, s, k)
        else:
            losses = hutchinson_loss(flows, x, s, normal(int(k), *shape).transpose(0, 1))
        # A variance that overflows would scale the flow, and so the loss, to zero.
        return losses.where(flows.variance.isfinite().all(), math.inf)

    return flows, optimise(flows, loss, recipe, label, rngs, checkpoint)


def on_snapshots(field: Field, alpha: float) -> Field:
    r"""A field of the noised distribution, read at clean snapshots. The diffusion shrinks those.

    .. math:: x_0 \mapsto v(\sqrt\alpha\, x_0)

    Example:
        >>> on_snapshots(lambda x: -x, alpha=0.25)(torch.ones(1, 2))
        tensor([[-0.5000, -0.5000]])
    """
    return lambda x: field(alpha**0.5 * x)
