"""Find a cycle that few of many columns follow, as in gene expression."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import torch
from torch import Tensor
from torch.nn.functional import normalize

from eqflow_core.runtime import seeded
from eqflow_fit.methods import criteria
from eqflow_fit.methods.cycle.ring import roundest

_FACTORS = 10
_KEPT = 2  # planes that are refined, besides the leading one
_ROUNDS = 10
_MANY_ROWS = 300  # from here on, one row hardly sways which columns are chosen
LEAST_STRENGTH = 2.0
BROADEST = 0.44  # beyond which a plane is no more of a ring than any other
_SURROGATES, _STARTS, _MOST_ROWS = int(criteria.BEYOND_CHANCE.limit), 8, 200
_SMOOTH = 0.6  # the least correlation of neighbours in phase, for a factor to follow the phase


@dataclass(frozen=True)
class GeneCycle:
    """A plane of standardised columns, and the evidence that rows go round in it.

    Arguments:
        axes: Shape ``(columns, 2)``.
        places: Each row's place in the plane, as the other rows alone would put it.
        strength: The weaker axis's variance over the most that shuffled columns give.
        searched: The number of factors among which the plane was chosen.
        rivalry: How far the phases in other planes that did nearly as well are from these, in turns.
    """

    axes: Tensor
    places: Tensor
    strength: float
    searched: int
    rivalry: float = 0.0

    @property
    def phases(self) -> Tensor:
        """Each row's angle, in turns."""
        return torch.atan2(*_white(self.places).T) / (2 * math.pi) % 1

    @property
    def breadth(self) -> float:
        """The spread of the radius over its mean: 0 for a circle, and 0.52 for a Gaussian blob."""
        radii = _white(self.places).norm(dim=1)
        return float(radii.std() / radii.mean())

    @property
    def clumping(self) -> float:
        """Near 1 if the rows sit in four clumps or fewer, as batches do."""
        angles = torch.view_as_complex(normalize(_white(self.places)).contiguous())
        return max(float((angles**order).mean().abs()) for order in (2, 3, 4))

    @property
    def is_candidate(self) -> bool:
        """Whether the plane is more than noise, and more than a few clumps."""
        return self.strength >= LEAST_STRENGTH and self.clumping <= criteria.NO_CLUMPS.limit


def _white(x: Tensor) -> Tensor:
    left, _, right = torch.linalg.svd(x - x.mean(0), full_matrices=False)
    return left @ right * len(x) ** 0.5


def _factors(z: Tensor, count: int) -> tuple[Tensor, Tensor]:
    with seeded(0):
        left, sizes, _ = torch.svd_lowrank(z, min(count + 10, *z.shape), niter=4)
    return left[:, :count] * len(z) ** 0.5, sizes[:count] ** 2


def _ring_planes(factors: Tensor) -> Iterator[Tensor]:
    """The first two factors, then the planes among all in which the radius varies least."""
    yield factors[:, :2]
    same = torch.eye(factors.shape[1])
    planes = torch.stack([same[:, pair] for pair in combinations(range(len(same)), 2)])
    planes = roundest(factors, planes, 60)
    kept: list[Tensor] = []
    for plane in planes[(factors @ planes).norm(dim=2).mean(1).argsort(descending=True)]:
        if len(kept) < _KEPT and all((plane.T @ other).square().sum() < 1.7 for other in kept):
            kept.append(plane)
            yield factors @ plane


def _without(z: Tensor, others: Tensor) -> tuple[Tensor, Tensor]:
    """What some factors leave of each column, standardised again, and the spread of that."""
    basis = torch.linalg.qr(others - others.mean(0)).Q
    rest = z - basis @ (basis.T @ z)
    scale = rest.square().mean(0).sqrt().clamp(min=0.05)
    return rest / scale, scale


def _refined(z: Tensor, places: Tensor, others: Tensor, prior: Tensor) -> tuple[Tensor, Tensor]:
    """Weigh each column by how surely it follows the phase, and place the rows anew, by turns.

    A row is left out of the weights that place it. Otherwise, with many columns, any order would fit.
    """
    (rest, scale), count = _without(z, others), len(z)

    def weights(squares: Tensor) -> Tensor:
        explained = (squares / count**2).clamp(max=0.9)
        evidence = -(count - 3) / 2 * torch.log1p(-explained) - math.log(count / 4)
        return torch.sigmoid(evidence + prior) / (1 - explained)

    for _ in range(_ROUNDS):
        waves = _white(normalize(_white(places)))
        sums, norms = waves.T @ rest, waves.square().sum(1, True)
        shares = rest * (2 * waves @ sums - norms * rest) if count < _MANY_ROWS else 0
        votes = rest * weights(sums.square().sum(0) - shares)
        places = votes @ sums.T - waves * (votes * rest).sum(1, True)
    axes = (sums * weights(sums.square().sum(0)) / scale).T
    loadings = torch.linalg.qr(z.T @ others).Q  # the axes must not read the other factors
    return axes - loadings @ (loadings.T @ axes), places


def find_cycle(z: Tensor, hinted: Tensor | None, rng: torch.Generator) -> GeneCycle:
    """The most ring-like plane of standardised columns ``(rows, columns)``, some perhaps ``hinted``.

    Sequencing depth and the strongest other factor may hide a cycle, or be part of it. So the search
    is made with and without them. If nothing is ring-like, the plane is the first after depth.
    """
    count, depth = max(2, min(_FACTORS, len(z) // 4)), z.mean(1, True) ** torch.arange(1, 4)
    prior = torch.full(z.shape[1:], -3.0) if hinted is None else torch.where(hinted, 1.0, -6.0)
    shuffled = z.gather(0, torch.rand(z.shape, generator=rng).argsort(0))
    noise, edge = _factors(shuffled, 2)
    chance = _weaker(_refined(shuffled, noise, z[:, :0], prior)[1])
    strongest = _factors(_without(z, depth)[0], 1)[0]
    if hinted is not None and (of_hinted := _among_hinted(z, hinted, shuffled)):
        return of_hinted
    found = []
    for known in (depth, torch.cat([depth, strongest, strongest**2], 1), z[:, :0]):
        rest = _without(z, known)[0]
        factors, variances = _factors(rest, count)
        real = int((variances > 1.1 * edge[0] * len(z) / (len(z) - known.shape[1])).sum())
        starts = factors[:, : real + 2] if hinted is None else _factors(rest[:, hinted], 3)[0]
        for plane in _ring_planes(starts):
            mixes, overlaps, _ = torch.linalg.svd(factors[:, :real].T @ plane / len(z))
            others = factors[:, :real] @ mixes[:, int((overlaps > 0.5).sum()) :]
            axes, places = _refined(z, plane, torch.cat([known, others], 1), prior)
            found.append(GeneCycle(axes, places, _weaker(places) / chance, starts.shape[1]))
    rings = [each for each in found if each.is_candidate]
    best = min(rings, key=lambda each: each.breadth, default=found[0])
    best = best if best.breadth < BROADEST else found[0]
    rivals = (each for each in rings if each is not best and each.breadth < 1.4 * best.breadth)
    return replace(best, rivalry=max((phase_gap(best.phases, r.phases) for r in rivals), default=0))


def _leading(z: Tensor) -> tuple[Tensor, Tensor]:
    return _refined(z, _factors(z, 2)[0], z[:, :0], torch.ones(z.shape[1]))


def column_doubt(z: Tensor, hinted: Tensor | None, found: GeneCycle, rng: torch.Generator) -> float:
    """The error of a phase, in turns, from the same search in each half of the columns."""
    order = torch.randperm(z.shape[1], generator=rng)
    if hinted is None or hinted.sum() < 6:
        halves = [find_cycle(z[:, order[i::2]], None, rng) for i in (0, 1)]
    elif found.axes[~hinted].any():
        order = order[hinted[order].int().argsort(stable=True)]
        halves = [find_cycle(z[:, order[i::2]], hinted[order[i::2]], rng) for i in (0, 1)]
    else:
        order = order[hinted[order]]
        halves = [replace(found, places=_leading(z[:, order[i::2]])[1]) for i in (0, 1)]
    return phase_gap(halves[0].phases, halves[1].phases) / 2


def _among_hinted(z: Tensor, hinted: Tensor, shuffled: Tensor) -> GeneCycle | None:
    """The leading plane of the hinted columns alone, unless it is no ring or shows the depth.

    Other columns follow the cycle too, but also feeding, batch and much else that would bend it.
    """
    axes, (leading, places) = z.new_zeros(z.shape[1], 2), _leading(z[:, hinted])
    axes[hinted] = leading
    strength = _weaker(places) / _weaker(_leading(shuffled[:, hinted])[1])
    found, loadings = GeneCycle(axes, places, strength, 2), z[:, hinted].T @ _white(places)
    is_depth = loadings.mean(0).square().sum() > 0.3 * loadings.square().sum(1).mean()
    return found if found.is_candidate and found.breadth < BROADEST and not is_depth else None


def _weaker(places: Tensor) -> float:
    return float(torch.linalg.svdvals(places - places.mean(0))[-1])


def chance_breadth(rows: int, factors: int, rng: torch.Generator) -> float:
    """The breadth of the thinnest ring in any plane of any of 200 clouds that have no ring.

    They have the data's rows and factors, and so its covariance. Their factors are independent and
    uniform, since those pass for a ring more easily than Gaussian ones do.
    """
    clouds = torch.rand(_SURROGATES, 1, min(rows, _MOST_ROWS), factors, generator=rng)
    clouds = torch.linalg.qr(clouds - clouds.mean(2, keepdim=True)).Q
    planes = torch.randn(_SURROGATES, _STARTS, factors, 2, generator=rng)
    radii = (clouds @ roundest(clouds, planes, 25)).norm(dim=-1)
    return float((radii.std(-1) / radii.mean(-1)).min())


def longest_jump(factors: Tensor, phases: Tensor) -> float:
    """The largest squared step between rows that follow each other, in the factors that follow phase.

    Unrelated rows are 2 apart. A ring may be only the projection of some groups, or of an open path
    whose ends meet in that plane. In the other factors its rows then jump.
    """
    x = torch.linalg.qr(factors - factors.mean(0)).Q[phases.argsort()] * len(factors) ** 0.5
    steps = x - x.roll(1, 0)
    roughness, axes = torch.linalg.eigh(steps.T @ steps / (2 * len(x)))
    x = x @ axes[:, : max(2, int((roughness < 1 - _SMOOTH).sum()))]
    span = max(2, len(x) // 50)
    means = torch.stack([x.roll(shift, 0) for shift in range(span)]).mean(0)
    blurred, single = ((y - y.roll(gap, 0)).square().mean(1) for y, gap in ((means, span), (x, 1)))
    # Where the ends overlap, rows leap to and fro, which means would hide. Noise never leaps so far.
    return float(max(blurred.max(), single.max() if single.max() > 20 * single.median() else 0))


def phase_gap(a: Tensor, b: Tensor) -> float:
    """The circular standard deviation of the difference of two phases, in turns, either way round."""
    overlap = max(float((2j * torch.pi * (a - sign * b)).exp().mean().abs()) for sign in (1, -1))
    return float(torch.tensor(overlap).clamp(max=1).log().mul(-2).sqrt() / (2 * torch.pi))
