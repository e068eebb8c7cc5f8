"""Snapshots in a few dimensions: three distributions in the plane, and the Lorenz system."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from eqflow_core.dynamics import trajectory
from eqflow_core.runtime import Values, as_floats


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


def lorenz_field(state: Values) -> Tensor:
    r"""The Lorenz velocity at states of shape ``(..., 3)``.

    .. math:: \dot x = 10 (y - x), \quad \dot y = x (28 - z) - y, \quad \dot z = x y - \tfrac83 z

    Example:
        >>> lorenz_field(torch.tensor([1.0, 2.0, 3.0]))
        tensor([10., 23., -6.])
    """
    x, y, z = as_floats(state, "state", "..., 3").unbind(-1)
    return torch.stack([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z], -1)


@dataclass(frozen=True)
class LorenzData:
    """Shuffled, standardised snapshots ``points``, and the ``mean`` and ``std`` taken out."""

    points: Tensor
    mean: Tensor
    std: Tensor

    def truth(self, x: Values) -> Tensor:
        """The true velocity in standardised coordinates. It is for scoring only."""
        x = as_floats(x, "x", "..., 3")
        mean, std = self.mean.to(x), self.std.to(x)
        return lorenz_field(x * std + mean) / std


def lorenz(runs: int = 10, steps: int = 5_000, seed: int = 0) -> LorenzData:
    """Pool ``runs`` orbits of ``steps`` RK4 steps of 0.01, transients included.

    The orbits start from a standard normal. Shuffling the points removes all trace of time.
    """
    rng = np.random.default_rng(seed)
    starts = torch.from_numpy(rng.standard_normal((runs, 3)))
    states = trajectory(lorenz_field, starts, 0.01, steps)[1:].reshape(-1, 3)
    states = states[torch.from_numpy(rng.permutation(len(states)))]
    mean, std = states.mean(0), states.std(0)
    return LorenzData(((states - mean) / std).float(), mean, std)
