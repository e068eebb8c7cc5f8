"""A closed curve plus Gaussian noise: the flow along it, where to start it, and how smooth to make it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from scipy.spatial import KDTree, distance_matrix
from torch import Tensor, nn

from eqflow_core.metrics import similarity
from eqflow_fit.methods import criteria
from eqflow_fit.methods.cycle.ring import Ring

NODES = 512
_ROWS_AT_ONCE = 4_096
_FINEST_NOISE = 0.01  # of a column's spread
_ANGLES = 2 * math.pi * torch.arange(NODES, dtype=torch.float64) / NODES
_SEARCH_ROWS, _MOST_ROWS = 4_000, 40_000
_STOPS = 80
VAGUEST_PHASE = criteria.NARROW.limit  # in turns
_HARMONICS = (1, 2, 3, 5, 8, 13, 21, 34, 55, 100)
_REPEATS = 0.9  # the least cosine between two halves' flows, for them to count as the same
_WORTH = 5.0  # of that cosine, in units of log density


class Curve(nn.Module):
    r"""Points are :math:`x = \mu(\theta) + \varepsilon`, with the phase :math:`\theta` uniform.

    .. math:: v(x) = E[\mu'(\theta) \mid x]

    A steady cycle spends equal time at all phases, so the density along the curve sets the speed.
    ``whitening`` takes the noise to unit variance, and may ignore some columns.
    """

    nodes: Tensor
    tangents: Tensor
    whitening: Tensor

    def __init__(self, dim: int) -> None:
        super().__init__()
        self.register_buffer("nodes", torch.zeros(NODES, dim))
        self.register_buffer("tangents", torch.zeros(NODES, dim))
        self.register_buffer("whitening", torch.eye(dim))

    def forward(self, x: Tensor) -> Tensor:
        return self.expectation(x, self.tangents)

    def expectation(self, x: Tensor, values: Tensor) -> Tensor:
        """The posterior mean at each point of ``values``, which have a row for each node."""
        return torch.cat([each.softmax(1) @ values.to(each) for each in self.logits(x)]).to(x)

    def offsets(self, x: Tensor) -> Tensor:
        """Each point less its expected place on the curve."""
        return x - self.expectation(x, self.nodes)

    def phase(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The posterior's circular mean, in [0, 1), and its standard deviation, both in turns."""
        cos, sin = self.expectation(x, torch.stack([_ANGLES.cos(), _ANGLES.sin()], 1)).T
        spread = (-2 * torch.hypot(cos, sin).clamp(max=1).log()).sqrt() / (2 * math.pi)
        return torch.atan2(sin, cos) / (2 * math.pi) % 1 % 1, spread.clamp(0.3 / NODES, 12**-0.5)

    def log_density(self, x: Tensor) -> float:
        """The mean over points, without the constant of a standard normal."""
        volume = torch.linalg.slogdet(self.whitening).logabsdet - math.log(NODES)
        return float(torch.cat([each.logsumexp(1) for each in self.logits(x)]).mean() + volume)

    def logits(self, x: Tensor) -> Iterator[Tensor]:
        """The log likelihood of each node, for a few points at a time."""
        nodes = self.nodes @ self.whitening
        for rows in (x.to(nodes) @ self.whitening).split(_ROWS_AT_ONCE):
            logits = torch.addmm(-nodes.square().sum(1) / 2, rows, nodes.T)
            logits -= rows.square().sum(1, True) / 2
            least = logits.detach().amax(1, True) - 40  # smaller weights are slow denormals
            yield logits.clamp(min=least) if logits.requires_grad else logits.clamp_(min=least)

    def reverse(self) -> None:
        """Run it the other way."""
        self.nodes, self.tangents = self.nodes.flip(0).roll(1, 0), -self.tangents.flip(0).roll(1, 0)


def fit_curve(points: Tensor, start: Tensor | Curve, rounds: int, harmonics: int = 100) -> Curve:
    """Expectation maximisation, from another curve or a first guess at each point's phase in turns.

    EM slides points along a thin curve very slowly. So each round also spaces the nodes evenly in
    rank, unless there is only one harmonic and so no speed to find.
    """
    x, curve = points.float(), Curve(points.shape[1])
    harmonics = allowed = max(1, min(harmonics, len(x) // 12))
    if isinstance(start, Curve):
        counts, sums = _expected_totals(start, x)
    else:
        nearest, allowed = (start * NODES).long() % NODES, min(harmonics, 12)
        counts = nearest.bincount(minlength=NODES).double()
        sums = torch.zeros(NODES, x.shape[1]).index_add_(0, nearest, x).double()
    for done in range(rounds + 1):
        even = harmonics > 1 and done < rounds - 1
        places = 2 * math.pi * (counts.cumsum(0) - counts / 2) / len(x) if even else _ANGLES
        _maximise(curve, points, counts, sums, places, harmonics if done else allowed)
        if done < rounds:
            counts, sums = _expected_totals(curve, x)
    curve.tangents /= curve(x).square().sum(1).mean().sqrt().clamp(min=1e-30)
    return curve


def _expected_totals(curve: Curve, x: Tensor) -> tuple[Tensor, Tensor]:
    """The expected number of points at each node, and their sum."""
    weights = [each.softmax(1) for each in curve.logits(x)]
    pairs = zip(weights, x.split(_ROWS_AT_ONCE), strict=True)
    counts = torch.stack([each.sum(0) for each in weights]).sum(0)
    return counts.double(), torch.stack([each.T @ rows for each, rows in pairs]).sum(0).double()


def fourier(angles: Tensor, harmonics: int) -> Tensor:
    """A constant, then the cosines and the sines of the angles' multiples, as columns."""
    turns = angles[:, None] * torch.arange(1, harmonics + 1)
    return torch.cat([torch.ones_like(angles)[:, None], turns.cos(), turns.sin()], 1)


def _maximise(
    curve: Curve, points: Tensor, counts: Tensor, sums: Tensor, places: Tensor, harmonics: int
) -> None:
    """Regress the points on Fourier waves, with each harmonic shrunk by its share of noise."""
    (count, dim), design = points.shape, fourier(places, harmonics)
    normal, target = design.T * counts @ design, design.T @ sums

    def regress(ridge: Tensor) -> tuple[Tensor, Tensor]:
        weights = torch.linalg.solve(normal + ridge.diag(), target)
        cross = weights.T @ target
        noise = (points.T @ points - cross - cross.T + weights.T @ normal @ weights) / count
        shrink = dim / (dim + count / 10)  # few rows cannot tell how the errors are correlated
        noise = noise.lerp(noise.diag().diag(), shrink) + _FINEST_NOISE**2 * torch.eye(dim)
        return weights, torch.linalg.inv(torch.linalg.cholesky(noise)).T

    weights, whitening = regress(torch.full((len(normal),), 1e-3 * count / len(normal)))
    power = (weights[1:] @ whitening).square().mean(1).view(2, -1).mean(0)
    signal = (power - 2.5 * 2 / count).clamp(min=1e-12)
    weights, whitening = regress(torch.cat([torch.zeros(1), (1 / signal).repeat(2)]))
    # A column that follows the phase no better than noise would, does not follow it.
    noise = torch.linalg.inv(whitening).square().sum(0)
    by_chance = noise * 2 / count * (2 * signal / (signal + 2 / count)).sum()
    weights[1:] *= (1 - 2 * by_chance / (weights[1:].square().sum(0) + 1e-30)).clamp(min=0.05)
    (cos, sin), orders = weights[1:].chunk(2), torch.arange(1, harmonics + 1)[:, None]
    waves = fourier(_ANGLES, harmonics)
    curve.nodes, curve.whitening = (waves @ weights).float(), whitening.float()
    curve.tangents = (waves[:, 1:] @ torch.cat([orders * sin, -orders * cos])).float()


@dataclass(frozen=True)
class HalfFits:
    """Curves that two halves of some points gave, each from a separate start.

    Arguments:
        agreement: The cosine between their flows.
        likelihood: The mean log density of each half under the other's curve.
    """

    halves: Sequence[Tensor]
    curves: list[Curve]
    harmonics: int
    agreement: float
    likelihood: float

    @classmethod
    def fit(
        cls, halves: Sequence[Tensor], starts: Sequence[Tensor | Curve], rounds: int, harmonics: int
    ) -> "HalfFits":
        """From a start for each half."""
        curves = [fit_curve(*each, rounds, harmonics) for each in zip(halves, starts, strict=True)]
        fields = torch.stack([curve(halves[0]) for curve in curves])
        likelihood = sum(map(Curve.log_density, curves, halves[::-1])) / 2
        return cls(halves, curves, harmonics, float(similarity(*fields[:, None])), likelihood)


def trace(points: Tensor, *rings: Ring) -> tuple[Curve, HalfFits, float]:
    """The curve that best predicts held-out points, among those that come out the same twice.

    In a recording each turn differs a little from the last, and a held-out row is predicted best by
    a curve that threads the single turns. But two halves of the rows thread them differently.

    Returns:
        The curve, the fits to the halves, and the agreement of those at their most flexible.
    """
    halves = points[:_SEARCH_ROWS].chunk(2)
    leading = Ring(torch.linalg.svd(torch.cat(halves), False).Vh[:2].T.numpy(), np.zeros(2), 0.0)
    starts = [partial(_angles, ring=ring) for ring in (*rings, leading)] + [_along_tour]
    rough = [HalfFits.fit(halves, list(map(start, halves)), 8, 34) for start in starts]
    # A tour can do a little better by chance. Between near equals, the plainer start is likelier.
    first = _likeliest(rough, [0.0] * (len(rough) - 1) + [0.05])
    tried: list[HalfFits] = []
    for count in (count for count in _HARMONICS if count <= max(1, len(halves[1]) // 10)):
        tried.append(HalfFits.fit(halves, first.curves, 4, count))
        if count >= 21 and tried[-1].likelihood < tried[-2].likelihood + 0.002:
            break
    best, rows = _likeliest(tried, [t.harmonics / len(points) for t in tried]), points[:_MOST_ROWS]
    # Ranks space the nodes well only if each row's place is sure.
    is_vague = best.curves[0].phase(halves[1])[1].mean() > 2 * VAGUEST_PHASE
    rounds = 1 if is_vague else 20 if len(rows) <= _SEARCH_ROWS else 3
    return fit_curve(rows, best.curves[0], rounds, best.harmonics), best, first.agreement


def _likeliest(tried: list[HalfFits], prices: list[float]) -> HalfFits:
    least = min(_REPEATS, max(each.agreement for each in tried) - 0.05)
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
            gains = legs + legs[:, None] - apart[order][:, order] - apart[after][:, after]
            gains = np.triu(gains, 1)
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
        if (best := min([tour, *moves], key=bending)) is tour:
            break
        tour = best
    return tour
