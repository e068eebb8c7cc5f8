"""How tracked creatures move, alone and together."""

import torch
from torch import Tensor

from eqflow_core.data.creatures import headings
from eqflow_core.data.scenes import shortest


def squared_displacement(poses: Tensor, lags: Tensor) -> Tensor:
    """The mean squared displacement over each number of frames in ``lags``."""
    moves = (poses[lag:, :, :2] - poses[:-lag, :, :2] for lag in lags.tolist())
    return torch.stack([move.square().sum(-1).nanmean() for move in moves])


def growth_exponent(lags: Tensor, squared: Tensor) -> Tensor:
    """The slope of a log-log fit: 1 for a random walk, 2 for steady travel, 0 for being held."""
    x, y = lags.float().log(), squared.log()
    return ((x - x.mean()) * y).sum() / (x - x.mean()).square().sum()


def distances(poses: Tensor, size: int) -> Tensor:
    """Between all pairs in each frame, shape ``(t, n, n)``. NaN on the diagonal and for the absent."""
    apart = shortest(poses[:, :, None, :2] - poses[:, None, :, :2], size).norm(dim=-1)
    return apart.masked_fill(torch.eye(poses.shape[1], dtype=torch.bool), torch.nan)


def alignment(poses: Tensor, size: int, reach: float) -> Tensor:
    """The mean cosine between the headings of creatures within ``reach`` of each other."""
    directions = headings(poses)
    return (directions @ directions.mT)[distances(poses, size) < reach].mean()


def mean_heading(poses: Tensor) -> Tensor:
    """Each frame's mean unit heading, shape ``(t, 2)``. Its length is the polar order."""
    return headings(poses).nanmean(1)


def shuffle_headings(poses: Tensor, rng: torch.Generator) -> Tensor:
    """Give each creature the headings of another, for its whole track."""
    return torch.cat(
        [poses[..., :2], poses[:, torch.randperm(poses.shape[1], generator=rng), 2:]], -1
    )


def pair_correlation(poses: Tensor, size: int, edges: Tensor) -> Tensor:
    r"""How many pairs lie in each band of distance, over the number for independent positions.

    The ``edges`` of the bands must not pass half the canvas.
    """
    # Broken tracks leave most columns empty in any one frame, so move the others to the front.
    absent = poses[..., 0].isnan()
    present = absent.argsort(dim=1, stable=True)[:, : int((~absent).sum(1).max())]
    apart = distances(poses.take_along_dim(present[..., None], 1), size)
    apart = apart[apart.isfinite()]
    pairs = (apart[:, None] < edges).sum(0).diff()
    return pairs / (len(apart) * torch.pi * edges.square().diff() / size**2)
