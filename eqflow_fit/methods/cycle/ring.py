"""A broad ring: find its plane and its hole, and the preserving flow that circles it most."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import spsolve
from scipy.special import ndtri
from torch import Tensor, nn
from torch.nn.functional import grid_sample, normalize

from eqflow_core.runtime import derive_seed
from eqflow_fit.methods import criteria

Array = NDArray[np.float64]
REACH, SPACING, NODES = 6.0, 0.1, 121
TICKS = np.linspace(-REACH, REACH, NODES)
_LEADING = 4  # every pair of this many leading directions is a candidate
_STARTS = 48
_KEPT = 16
CLEAR = criteria.RING.limit  # clouds with no hole seldom reach this many standard errors
_WIDTHS = (0.1, 0.16, 0.25, 0.4)
_SEARCH_ROWS = 20_000
BLUR = 0.2
# Measured rings have gaps, where a fast step was missed or tracks begin and end. Unless points may
# leave and come back, the whole flux is forced through the few in the gap, at absurd speeds.
TURNOVER = 0.3
_EMPTY = 1e-4  # a density that keeps the equation solvable where there are no points


def nearest(plane: Array) -> NDArray[np.intp]:
    """The flat index of the node nearest to each point ``(n, 2)``."""
    rows, columns = np.rint((plane.T + REACH) / SPACING).clip(0, NODES - 1).astype(np.intp)
    return rows * NODES + columns


def binned(plane: Array, weights: Array | None = None) -> Array:
    """The density of points ``(n, 2)`` at each node, or that density times their mean weight."""
    sums = np.bincount(nearest(plane), weights, NODES**2).reshape(NODES, NODES)
    return sums / (len(plane) * SPACING**2)


def blurred(values: Array, width: float) -> Array:
    """Values on the grid, smoothed by a Gaussian."""
    return gaussian_filter(values, width / SPACING, mode="constant")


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
    least_gaussian_first = (normal @ np.sort(points, 0)).argsort()
    frames = [axes, np.eye(dim)] if correlated else [np.eye(dim)]
    if dim > 4:
        frames.append(np.eye(dim)[:, least_gaussian_first])
    for frame in frames:
        for pair in combinations(range(min(dim, _LEADING)), 2):
            yield frame[:, pair], points
    whiten = whitening(covariance)
    searched, held_out = np.array_split(points, 2)
    white = searched @ whiten
    starts = np.linalg.qr(rng.standard_normal((_STARTS, dim, 2)))[0]
    rows = torch.from_numpy(white).float()
    planes = roundest(rows, torch.from_numpy(starts).float(), 60)
    for directions in planes[(rows @ planes).norm(dim=2).mean(1).topk(_KEPT).indices]:
        yield whiten @ _sharpened(white, directions.double().numpy()), held_out


def roundest(white: Tensor, planes: Tensor, steps: int) -> Tensor:
    """Tilt each of some planes ``(..., d, 2)`` to where the radius of whitened points varies least.

    At a fixed variance, that is where the mean radius is largest, and each step raises it.
    """
    for _ in range(steps):
        left, _, right = torch.linalg.svd(white.mT @ normalize(white @ planes, dim=-1), False)
        planes = left @ right
    return planes


def _sharpened(white: Array, directions: Array) -> Array:
    """Tilt a plane, by Newton's method, to where its density estimate fits best."""
    for step in [1.0] * 10 + [0.3] * 6:  # near a sharp ring, full steps overshoot
        plane = white @ directions
        slopes = np.gradient(np.log(blurred(binned(plane), 0.25) + 1e-3), SPACING)
        scores = np.reshape(slopes, (2, -1)).T[nearest(plane)] + plane
        pull = (white - plane @ directions.T).T @ scores / len(white)
        tilt = pull @ np.linalg.inv(scores.T @ scores / len(white) + 0.05 * np.eye(2))
        directions = np.linalg.qr(directions + step * tilt)[0]
    return directions


@dataclass(frozen=True)
class Ring:
    """A plane, and the deepest hole in it.

    Arguments:
        projection: Takes standardised points to the plane, at unit variance, shape ``(d, 2)``.
        centre: The middle of the hole, or the mean if none is clear.
        depth: How far the hole lies below the lowest point of its rim, in standard errors.
    """

    projection: Array
    centre: Array
    depth: float


def find_ring(points: Array, rng: np.random.Generator) -> Ring:
    """The ring in shuffled points of mean zero. Plain planes win over the searched-for ones."""
    sample = points[:_SEARCH_ROWS]
    covariance = np.cov(sample.T)
    best, bar = None, 0.0
    for directions, held_out in candidates(sample, covariance, rng):
        projection = directions @ whitening(directions.T @ covariance @ directions)
        ring = Ring(projection, *deepest_hole(held_out @ projection))
        merit = ring.depth / len(held_out) ** 0.5 if ring.depth >= CLEAR else 0.0
        if best is None or merit > bar:
            best, bar = ring, 1.1 * merit
    assert best is not None  # there is always a candidate
    return best


def hollowness(plane: Array, centre: Array) -> float:
    """One minus the density at a hole's ``centre``, over that at the lowest point of its rim."""
    density = blurred(binned(plane), 0.2) + 1e-12
    return float(1 - (density / _with_holes_filled(density)).flat[nearest(centre[None])[0]])


def deepest_hole(plane: Array) -> tuple[Array, float]:
    """Find the deepest hole in a 2-D density: its centre, and its depth in standard errors."""
    centre, deepest, counts = np.zeros(2), 0.0, binned(plane)
    for width in _WIDTHS:
        # The root of a density estimate has the same standard error everywhere.
        density = np.sqrt(blurred(counts, width))
        filled = _with_holes_filled(density)
        depth = (filled - density) * 4 * width * np.sqrt(np.pi * len(plane))
        holes, count = ndimage.label(depth > 0)
        if not count:
            continue
        volumes = np.bincount(holes.flat, depth.flat)
        main = depth * (holes == volumes.argmax())
        # Rounded data have holes all over, and very many points make any dimple significant.
        is_alone = 2 * np.sort(volumes)[-2] < volumes.max()
        is_hollow = density.flat[main.argmax()] < 0.85 * filled.flat[main.argmax()]
        if is_alone and is_hollow and main.max() > deepest:
            deepest = float(main.max())
            centre = np.array([main.sum(1), main.sum(0)]) @ TICKS / main.sum()
    return centre if deepest >= CLEAR else np.zeros(2), deepest


def _with_holes_filled(density: Array) -> Array:
    """Each hole raised to the lowest point of its rim, by morphological reconstruction."""
    filled = np.pad(np.full_like(density[1:-1, 1:-1], density.max()), 1)
    while (filled != (lower := np.maximum(density, ndimage.minimum_filter(filled, 3)))).any():
        filled = lower
    return filled


class RingFlow(nn.Module):
    """Velocities on a grid over one plane."""

    projection: Tensor
    table: Tensor

    def __init__(self, dim: int) -> None:
        super().__init__()
        self.register_buffer("projection", torch.zeros(dim, 2))
        self.register_buffer("table", torch.zeros(dim, NODES, NODES))

    def forward(self, x: Tensor) -> Tensor:
        plane = x.to(self.table) @ self.projection
        where = (plane.nan_to_num().flip(1) / REACH)[None, None]
        values = grid_sample(self.table[None], where, padding_mode="border", align_corners=True)
        return (values[0, :, 0].T + 0 * plane[:, :1]).to(x)  # a gap in a point stays a gap


def ring_flow(points: Tensor, seed: int) -> tuple[RingFlow, Ring]:
    """Find the ring in standardised points, and the flow of unit speed round it."""
    centred, flow = (points - points.mean(0)).numpy(), RingFlow(points.shape[1])
    ring = find_ring(centred, np.random.default_rng(derive_seed(seed, "cycle")))
    flow.projection.copy_(torch.from_numpy(ring.projection))
    flow.table.copy_(torch.from_numpy(circulation(points.numpy(), ring)))
    flow.table /= flow(points[:40_000]).square().sum(1).mean().sqrt().clamp(min=1e-30)
    return flow, ring


def circulation(points: Array, ring: Ring, turnover: float = TURNOVER) -> Array:
    r"""Velocities on the grid over the ring's plane, shape ``(d, nodes, nodes)``.

    Among preserving flows of one size, the most angular momentum belongs to a rigid rotation
    :math:`a` less its gradient part, :math:`v = a - \nabla \varphi`, where

    .. math:: \nabla \cdot (p \, v) = -\mu \, p \, \varphi

    With ``turnover`` :math:`\mu = 0` it preserves :math:`p` exactly. The other directions follow
    their mean over the plane.
    """
    plane = points @ ring.projection
    density = blurred(binned(plane), BLUR)
    first, second = np.meshgrid(*(TICKS - middle for middle in ring.centre), indexing="ij")
    rotation = np.stack([-second, first])
    planar = rotation - np.gradient(_potential(density, rotation, turnover), SPACING)

    linear = np.linalg.lstsq(plane, points, rcond=None)[0]
    bends = [_bend(plane, rest) for rest in points.T - linear.T @ plane.T]
    return ((np.array(bends) + linear.T[..., None, None]) * planar).sum(1)


def _bend(plane: Array, values: Array) -> Array:
    """The gradient of the local mean of ``values``, shrunk as far as two halves disagree on it."""

    def local_mean(rows: slice) -> Array:
        total, count = (blurred(binned(plane[rows], w), 1.5 * BLUR) for w in (values[rows], None))
        return total / (count + 0.002)

    first, second = (local_mean(slice(start, None, 2)) for start in (0, 1))
    density, mean = binned(plane), (first + second) / 2
    trust = (density * first * second).sum() / ((density * mean**2).sum() + 1e-30)
    return np.array(np.gradient(max(trust, 0) * mean, SPACING))


def _potential(density: Array, field: Array, turnover: float) -> Array:
    """Finite volumes: fluxes live on the edges between neighbouring nodes."""
    ahead, here = (sparse.eye_array(NODES - 1, NODES, k=k) for k in (1, 0))
    same = sparse.eye_array(NODES)
    system, source = sparse.diags_array(turnover * density.ravel() + 1e-10), np.zeros(NODES**2)
    for component, order in zip(field, (1, -1), strict=True):
        slope = sparse.kron(*[(ahead - here) / SPACING, same][::order])
        mean = sparse.kron(*[(ahead + here) / 2, same][::order])
        on_edges = mean @ density.ravel()
        system = system + slope.T @ sparse.diags_array(on_edges + _EMPTY) @ slope
        source += slope.T @ (on_edges * (mean @ component.ravel()))
    return spsolve(system.tocsc(), source).reshape(NODES, NODES)
