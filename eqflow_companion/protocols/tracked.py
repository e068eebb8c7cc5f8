"""Velocities from measurements whose order is known. They are for scoring only."""

import torch
from scipy.spatial import KDTree
from torch import Tensor

from eqflow_core.metrics.similarity import similarity


def neighbour_mean(points: Tensor, velocities: Tensor, count: int = 30) -> Tensor:
    """The mean velocity of each point's nearest others, in standardised coordinates."""
    standard = (points / points.std(0)).numpy()
    found = torch.from_numpy(KDTree(standard).query(standard, count + 1)[1])
    # Among equal points, the nearest need not be the point itself.
    is_self = found == torch.arange(len(found))[:, None]
    others = found.gather(1, is_self.int().argsort(stable=True)[:, :count])
    return velocities[others].mean(1)


def rigid_rotation(points: Tensor) -> Tensor:
    """The baseline: turn the standardised points about their mean, in their two leading axes."""
    std = points.std(0)
    standard = (points - points.mean(0)) / std
    first, second = torch.linalg.svd(standard, full_matrices=False).Vh[:2]
    return standard @ (first.outer(second) - second.outer(first)) * std


def fidelity(points: Tensor, fields: Tensor, truth: Tensor) -> Tensor:
    """The absolute cosine of fields ``(m, n, d)`` with the truth, in standardised coordinates."""
    std = points.std(0)
    return similarity(fields / std, truth[None] / std)[:, 0]
