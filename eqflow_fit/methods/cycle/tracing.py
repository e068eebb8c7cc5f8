"""Find the closed curve through some points: where to start it, and how smooth to make it."""

from collections.abc import Iterator

import numpy as np
import torch
from scipy.spatial import KDTree, distance_matrix
from torch import Tensor

from eqflow_fit.methods.cycle.curve import Curve, fit_curve
from eqflow_fit.methods.cycle.ring import Ring

_SEARCH_ROWS, _MOST_ROWS = 4_000, 40_000
_STOPS = 80
_HARMONICS = (1, 2, 3, 5, 8, 13, 21, 34, 55, 100)


def trace(points: Tensor, ring: Ring) -> tuple[Curve, int]:
    """The curve that best predicts held-out points, and its number of harmonics."""
    held, training = points[:_SEARCH_ROWS].tensor_split([min(len(points), _SEARCH_ROWS) // 4])
    rough = [fit_curve(training, phases, 8, 34) for phases in _guesses(training, ring)]
    guesses = [curve.phase(training)[0] for curve in rough]
    # A tour can do a little better by chance. Between near equals, the smoother curve is likelier.
    smooth = [fit_curve(training, phases, 2, 5).log_density(held) for phases in guesses]
    lead = rough[1].log_density(held) - rough[0].log_density(held) + 0.3 * (smooth[1] - smooth[0])
    phases = guesses[lead > 0.05]
    allowed = [count for count in _HARMONICS if count <= max(1, len(training) // 8)]
    curves = {count: fit_curve(training, phases, 5, count) for count in allowed}
    harmonics = max(curves, key=lambda count: curves[count].log_density(held) - count / len(points))
    rows = points[:_MOST_ROWS]
    rounds = 30 if len(rows) <= _SEARCH_ROWS else 8
    return fit_curve(rows, curves[harmonics].phase(rows)[0], rounds, harmonics), harmonics


def is_threadlike(points: Tensor) -> bool:
    """A quick look at whether most points have their neighbours along one line."""
    sample = points[:_SEARCH_ROWS].numpy()
    near = sample[KDTree(sample).query(sample[:100], max(10, len(sample) // 12))[1]]
    sizes = np.linalg.svd(near - near.mean(1, keepdims=True), compute_uv=False)
    return bool(np.median(sizes[:, 1] / (sizes[:, 0] + 1e-12)) < 0.4)


def _guesses(points: Tensor, ring: Ring) -> Iterator[Tensor]:
    """Phases from the angle in the ring's plane, and from a short tour, which may twist and cross."""
    across, up = (points.numpy() @ ring.projection - ring.centre).T
    yield torch.from_numpy(np.arctan2(up, across).argsort().argsort() / len(points))
    stops = _tour(_spread_out(points.numpy(), min(_STOPS, len(points) // 4)))
    nearest = KDTree(stops).query(points.numpy())[1]
    ahead = np.roll(stops, -1, 0) - np.roll(stops, 1, 0)
    along = ((points.numpy() - stops[nearest]) * ahead[nearest]).sum(1)
    yield torch.from_numpy(np.lexsort([along, nearest]).argsort() / len(points))


def _spread_out(points: np.ndarray, count: int) -> np.ndarray:
    """Local means, from seeds that are each the farthest from those before: fast stretches get some."""
    gaps, seeds = np.full(len(points), np.inf), []
    for _ in range(count):
        seeds.append(points[gaps.argmax()])
        gaps = np.minimum(gaps, np.square(points - seeds[-1]).sum(1))
    centres = np.array(seeds)
    for _ in range(3):
        owner = KDTree(centres).query(points)[1]
        centres = np.array([points[owner == each].mean(0) for each in np.unique(owner)])
    return centres


def _tour(stops: np.ndarray) -> np.ndarray:
    """The shortest of some round trips, each begun greedily and then untangled by 2-opt moves."""
    apart, tours = distance_matrix(stops, stops) ** 1.5, []  # one long hop is worse than two short
    for first in range(0, len(stops), 10):
        order = [first]
        while len(order) < len(stops):
            order.append(next(int(i) for i in apart[order[-1]].argsort() if i not in order))
        while True:
            after = np.roll(order, -1)
            legs = apart[order, after]
            gains = np.triu(
                legs + legs[:, None] - apart[order][:, order] - apart[after][:, after], 1
            )
            if gains.max() < 1e-9:
                break
            i, j = np.unravel_index(gains.argmax(), gains.shape)
            order[i + 1 : j + 1] = order[j:i:-1]
        tours.append((legs.sum(), order))
    return _straightened(stops[min(tours)[1]])


def _straightened(tour: np.ndarray) -> np.ndarray:
    """The shortest tour never crosses itself. Where two strands touch, let them cross if that bends less."""

    def bending(stops: np.ndarray) -> float:
        legs = np.roll(stops, -2, 0) - stops
        legs /= np.linalg.norm(legs, axis=1, keepdims=True) + 1e-12
        return float(np.square(legs - np.roll(legs, 2, 0)).sum())

    for _ in range(10):
        apart = distance_matrix(tour, tour)
        touching = np.argwhere(np.triu(apart < 2 * np.median(apart.diagonal(1)), 5))
        moves = [np.r_[tour[: i + 1], tour[j:i:-1], tour[j + 1 :]] for i, j in touching]
        if (best := min(moves, key=bending, default=tour)) is tour or bending(best) >= bending(
            tour
        ):
            break
        tour = best
    return tour
