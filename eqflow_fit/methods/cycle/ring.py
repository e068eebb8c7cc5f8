"""Find the plane in which points form a ring, and the hole that they go round."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from eqflow_fit.methods import criteria
from eqflow_fit.methods.cycle.grid import TICKS, Array, binned, blurred, nearest
from eqflow_fit.methods.cycle.planes import candidates, whitening

CLEAR = criteria.RING.limit  # clouds with no hole seldom reach this many standard errors
_WIDTHS = (0.1, 0.16, 0.25, 0.4)
_SEARCH_ROWS = 20_000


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
    rings: list[Ring] = []
    bar = 0.0
    for directions, witnesses in candidates(sample, covariance, rng):
        projection = directions @ whitening(directions.T @ covariance @ directions)
        ring = Ring(projection, *deepest_hole(witnesses @ projection))
        merit = ring.depth / len(witnesses) ** 0.5 * (ring.depth >= CLEAR)
        if not rings or merit > bar:
            rings.append(ring)
            bar = 1.1 * merit
    return rings[-1]


def hollowness(plane: Array, centre: Array) -> float:
    """One minus the density at a hole's ``centre``, over that at the lowest point of its rim."""
    ground = blurred(binned(plane), 0.2) + 1e-12
    return float(1 - (ground / _water_level(ground)).flat[nearest(centre[None])[0]])


def deepest_hole(plane: Array) -> tuple[Array, float]:
    """Flood the density until it spills, and return the centre and the depth of the main lake."""
    centre, deepest, counts = np.zeros(2), 0.0, binned(plane)
    for width in _WIDTHS:
        # The root of a density estimate has the same standard error everywhere.
        ground = np.sqrt(blurred(counts, width))
        level = _water_level(ground)
        depth = (level - ground) * 4 * width * np.sqrt(np.pi * len(plane))
        lakes, count = ndimage.label(depth > 0)
        if not count:
            continue
        volumes = np.bincount(lakes.flat, depth.flat)
        main = depth * (lakes == volumes.argmax())
        # Rounded data have holes all over, and very many points make any dimple significant.
        is_alone = 2 * np.sort(volumes)[-2] < volumes.max()
        is_hollow = ground.flat[main.argmax()] < 0.85 * level.flat[main.argmax()]
        if is_alone and is_hollow and main.max() > deepest:
            deepest = float(main.max())
            centre = np.array([main.sum(1), main.sum(0)]) @ TICKS / main.sum()
    return centre * (deepest >= CLEAR), deepest


def _water_level(ground: Array) -> Array:
    level = np.pad(np.full_like(ground[1:-1, 1:-1], ground.max()), 1)
    while not np.array_equal(level, lower := np.maximum(ground, ndimage.minimum_filter(level, 3))):
        level = lower
    return level
