"""A square grid over a plane in which the data have unit variance."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

Array = NDArray[np.float64]
REACH, SPACING, NODES = 6.0, 0.1, 121
TICKS = np.linspace(-REACH, REACH, NODES)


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
