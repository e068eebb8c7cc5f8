"""Three distributions in the plane.

They draw from NumPy, whose random numbers are the same on every processor.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor


def two_gaussians(n: int = 10_000, seed: int = 0) -> Tensor:
    r"""Sample an equal mixture of :math:`\mathcal N(\pm(1, 1), 0.5^2 I)`, shape ``(n, 2)``."""
    rng = np.random.default_rng(seed)
    centres = rng.choice([-1.0, 1.0], (n, 1))
    return torch.from_numpy(centres + 0.5 * rng.standard_normal((n, 2))).float()


def ring(n: int = 10_000, seed: int = 0) -> Tensor:
    r"""Sample the annulus :math:`1 \le \|x\| \le 2` uniformly by area, shape ``(n, 2)``."""
    rng = np.random.default_rng(seed)
    radius, angle = np.sqrt(rng.uniform(1, 4, n)), rng.uniform(0, 2 * np.pi, n)
    return torch.from_numpy(np.stack([radius * np.cos(angle), radius * np.sin(angle)], 1)).float()


def two_moons(n: int = 5_000, seed: int = 0) -> Tensor:
    """Sample two interlocking half circles with noise 0.1, standardised, shape ``(n, 2)``."""
    rng = np.random.default_rng(seed)
    angle = rng.uniform(0, np.pi, n)
    upper = np.stack([np.cos(angle), np.sin(angle)], 1)
    points = np.where(rng.random((n, 1)) < 0.5, upper, [1, 0.5] - upper)
    points += 0.1 * rng.standard_normal((n, 2))
    return torch.from_numpy((points - points.mean(0)) / points.std(0)).float()


PLANAR: dict[str, Callable[..., Tensor]] = {
    "two_gaussians": two_gaussians,
    "ring": ring,
    "two_moons": two_moons,
}
