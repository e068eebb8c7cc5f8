"""Planes in which a ring might lie."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor
from torch.nn.functional import normalize

from eqflow_fit.methods.cycle.grid import SPACING, Array, binned, blurred, nearest

_LEADING = 4  # every pair of this many leading directions is a candidate
_STARTS = 48
_KEPT = 16


def whitening(covariance: Array) -> Array:
    """The symmetric matrix that gives unit variance in every direction."""
    variances, axes = np.linalg.eigh(covariance)
    return axes / np.sqrt(variances.clip(1e-9)) @ axes.T


def candidates(
    points: Array, covariance: Array, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Pairs of directions, likeliest first, each with points that had no part in a search for it."""
    dim = len(covariance)
    if dim == 2:
        yield np.eye(2), points
        return
    variances, axes = np.linalg.eigh(covariance)
    axes = axes[:, ::-1] * np.sign(axes[np.abs(axes).argmax(0), range(dim)][::-1])
    # Columns that are already principal components have no leading axes of their own.
    correlated = variances[-1] > (1.1 + (dim / len(points)) ** 0.5) ** 2
    normal = ndtri((np.arange(len(points)) + 0.5) / len(points))
    oddest_first = (normal @ np.sort(points, 0)).argsort()
    frames = [axes] * int(correlated) + [np.eye(dim)] + [np.eye(dim)[:, oddest_first]] * (dim > 4)
    for frame in frames:
        for pair in combinations(range(min(dim, _LEADING)), 2):
            yield frame[:, pair], points
    whiten = whitening(covariance)
    searched, witnesses = np.array_split(points, 2)
    white = searched @ whiten
    starts = np.linalg.qr(rng.standard_normal((_STARTS, dim, 2)))[0]
    rows = torch.from_numpy(white).float()
    planes = roundest(rows, torch.from_numpy(starts).float(), 60)
    for directions in planes[(rows @ planes).norm(dim=2).mean(1).topk(_KEPT).indices]:
        yield whiten @ _sharpened(white, directions.double().numpy()), witnesses


def roundest(white: Tensor, planes: Tensor, steps: int) -> Tensor:
    """Tilt each of some planes ``(..., d, 2)`` to where the radius of whitened points varies least.

    At a fixed variance, that is where the mean radius is largest, and each step raises it.
    """
    for _ in range(steps):
        left, _, right = torch.linalg.svd(white.mT @ normalize(white @ planes, dim=-1), False)
        planes = left @ right
    return planes


def _sharpened(white: Array, directions: Array) -> Array:
    """Tilt a plane, by Newton's method, to where its own density estimate fits best."""
    for step in [1.0] * 10 + [0.3] * 6:  # near a sharp ring, full steps overshoot
        plane = white @ directions
        slopes = np.gradient(np.log(blurred(binned(plane), 0.25) + 1e-3), SPACING)
        scores = np.reshape(slopes, (2, -1)).T[nearest(plane)] + plane
        pull = (white - plane @ directions.T).T @ scores / len(white)
        tilt = pull @ np.linalg.inv(scores.T @ scores / len(white) + 0.05 * np.eye(2))
        directions = np.linalg.qr(directions + step * tilt)[0]
    return directions
