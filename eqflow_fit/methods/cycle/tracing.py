"""Find the closed curve through some points: where to start it, and how smooth to make it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from scipy.spatial import KDTree, distance_matrix
from torch import Tensor

from eqflow_core.metrics import similarity
from eqflow_fit.methods import criteria
from eqflow_fit.methods.cycle.curve import Curve, fit_curve
from eqflow_fit.methods.cycle.ring import Ring

_SEARCH_ROWS, _MOST_ROWS = 4_000, 40_000
_STOPS = 80
VAGUEST_PHASE = criteria.NARROW.limit  # in turns
_HARMONICS = (1, 2, 3, 5, 8, 13, 21, 34, 55, 100)
REPEATS = 0.9  # the least cosine between two halves' flows, for them to count as the same
_WORTH = 5.0  # of that cosine, in units of log density


@dataclass(frozen=True)
class Twins:
    """Curves that two halves of some points gave, each from a start of its own.

    Arguments:
        agreement: The cosine between their flows.
        likelihood: The mean log density of each half under the other's curve.
    """

    halves: tuple[Tensor, ...]
    curves: list[Curve]
    harmonics: int
    agreement: float
    likelihood: float

    @classmethod
    def fit(
        cls,
        halves: tuple[Tensor, ...],
        starts: Sequence[Tensor | Curve],
        rounds: int,
        harmonics: int,
    ) -> "Twins":
        """From a start for each half."""
        curves = [fit_curve(*each, rounds, harmonics) for each in zip(halves, starts, strict=True)]
        fields = torch.stack([curve(halves[0]) for curve in curves])
        likelihood = sum(map(Curve.log_density, curves, halves[::-1])) / 2
        return cls(halves, curves, harmonics, float(similarity(*fields[:, None])), likelihood)


def trace(points: Tensor, *rings: Ring) -> tuple[Curve, Twins, float]:
    """The curve that best predicts held-out points, among those that come out the same twice.

    In a recording each turn differs a little from the last, and a held-out row is predicted best by
    a curve that threads the single turns. But two halves of the rows thread them differently.

    Returns:
        The curve, its twins, and the agreement of those at their most flexible.
    """
    halves = points[:_SEARCH_ROWS].chunk(2)
    leading = Ring(torch.linalg.svd(torch.cat(halves), False).Vh[:2].T.numpy(), np.zeros(2), 0.0)
    starts = [partial(_angles, ring=ring) for ring in (*rings, leading)] + [_along_tour]
    rough = [Twins.fit(halves, list(map(start, halves)), 8, 34) for start in starts]
    # A tour can do a little better by chance. Between near equals, the plainer start is likelier.
    first = _likeliest(rough, [0.0] * (len(rough) - 1) + [0.05])
    tried: list[Twins] = []
    for count in (count for count in _HARMONICS if count <= max(1, len(halves[1]) // 10)):
        tried.append(Twins.fit(halves, first.curves, 4, count))
        if count >= 21 and tried[-1].likelihood < tried[-2].likelihood + 0.002:
            break
    best, rows = _likeliest(tried, [t.harmonics / len(points) for t in tried]), points[:_MOST_ROWS]
    # Ranks space the nodes well only if each row's place is sure.
    is_vague = best.curves[0].phase(halves[1])[1].mean() > 2 * VAGUEST_PHASE
    rounds = 1 if is_vague else 20 if len(rows) <= _SEARCH_ROWS else 3
    return fit_curve(rows, best.curves[0], rounds, best.harmonics), best, first.agreement


def _likeliest(tried: list[Twins], prices: list[float]) -> Twins:
    least = min(REPEATS, max(each.agreement for each in tried) - 0.05)
    worth = _WORTH * len(tried[0].halves[0]) / (_SEARCH_ROWS / 2)  # few rows differ by chance
    merits = [
        each.likelihood - price + worth * each.agreement if each.agreement >= least else -np.inf
        for each, price in zip(tried, prices, strict=True)
    ]
    return tried[int(np.argmax(merits))]


def is_threadlike(points: Tensor) -> bool:
    """A quick look at whether most points have their neighbours along one line."""
    sample = points[:_SEARCH_ROWS].numpy()
    near = sample[KDTree(sample).query(sample[:100], max(10, len(sample) // 12))[1]]
    sizes = np.linalg.svd(near - near.mean(1, keepdims=True), compute_uv=False)
    return bool(np.median(sizes[:, 1] / (sizes[:, 0] + 1e-12)) < 0.4)


def _angles(points: Tensor, ring: Ring) -> Tensor:
    """Phases from the angle in a ring's plane."""
    across, up = (points.numpy() @ ring.projection - ring.centre).T
    return torch.from_numpy(np.arctan2(up, across).argsort().argsort() / len(points))


def _along_tour(points: Tensor) -> Tensor:
    """Phases from a short tour, which may twist and cross."""
    stops = _tour(_spread_out(points.numpy(), min(_STOPS, len(points) // 4)))
    nearest = KDTree(stops).query(points.numpy())[1]
    ahead = np.roll(stops, -1, 0) - np.roll(stops, 1, 0)
    along = ((points.numpy() - stops[nearest]) * ahead[nearest]).sum(1)
    return torch.from_numpy(np.lexsort([along, nearest]).argsort() / len(points))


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
