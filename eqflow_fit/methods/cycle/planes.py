"""Planes in which a ring might lie."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from eqflow_fit.methods.cycle.grid import SPACING, Array, binned, blurred, nearest

_LEADING = 4  # every pair of this many leading directions is a candidate
_STARTS = 48
_KEPT = 8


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
    for directions in _least_gaussian(white, rng):
        yield whiten @ _sharpened(white, directions), witnesses


def _least_gaussian(white: Array, rng: np.random.Generator) -> Array:
    """Planes where the mean radius is extreme, by the fixed-point step of FastICA."""
    planes = np.linalg.qr(rng.standard_normal((_STARTS, white.shape[1], 2)))[0].astype("f4")
    white = white.astype("f4")
    for _ in range(30):
        plane = planes.transpose(0, 2, 1) @ white.T
        inverse = 1 / np.sqrt(plane[:, :1] ** 2 + plane[:, 1:] ** 2 + 0.1)
        slope = inverse.mean(2, keepdims=True) * np.eye(2, dtype="f4")
        slope -= (plane * (inverse * inverse * inverse)) @ plane.transpose(0, 2, 1) / len(white)
        step = ((plane * inverse) @ white).transpose(0, 2, 1) / len(white) - planes @ slope
        left, _, right = np.linalg.svd(step, full_matrices=False)
        planes = left @ right
    widest = (1 / inverse).mean((1, 2)).argsort()[::-1]
    return planes[np.r_[widest[:_KEPT], widest[-_KEPT:]]].astype(float)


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
