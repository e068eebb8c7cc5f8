"""The ``cycle`` method: a closed curve or a broad ring, and when to believe it."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import normalize

from eqflow_core.metrics import similarity
from eqflow_core.runtime import generator
from eqflow_fit.methods import criteria
from eqflow_fit.methods.cycle.curve import (
    NODES,
    VAGUEST_PHASE,
    Curve,
    fit_curve,
    is_threadlike,
    trace,
)
from eqflow_fit.methods.cycle.ring import CLEAR, Array, RingFlow, find_ring, hollowness, ring_flow
from eqflow_fit.methods.findings import Findings, Task
from eqflow_fit.methods.polynomials import monomial_values
from eqflow_fit.methods.waves import Waves, excess_leak, quarter_period, steady_growth

MOST_COLUMNS = 200
_CHECKED_ROWS = 20_000
_SURELY_REPEATS = 0.93
_LEAST_HOLLOW = 2 / 3
# The 98th percentile over the 75th is 3.04 for Gaussian errors, and 1.92 for a flat band.
_GAUSSIAN_TAIL, _SHORT_TAIL = 3.04, 2.45
_MOST_FOR_TROUGH, _STEP = 4, 0.01


class Blend(nn.Module):
    """A curve's flow with some of a ring's, for rows whose place on the curve is vague."""

    def __init__(self, curve: Curve, ring: RingFlow) -> None:
        super().__init__()
        self.curve, self.ring = curve, ring

    def forward(self, x: Tensor) -> Tensor:
        return self.curve(x).lerp(self.ring(x), 0.25)


def cycle_field(dim: int, shape: str = "ring") -> nn.Module:
    """An empty field for saved values to be loaded into."""
    curve, ring = Curve(dim), RingFlow(dim)
    return {"curve": curve, "ring": ring, "blend": Blend(curve, ring)}[shape]


@dataclass(frozen=True)
class Tube:
    """How points lie about a curve.

    Arguments:
        phase_sd: The mean uncertainty of a phase, in turns.
        gap: The longest stretch with no point, over the longest that a fast stretch might leave.
        thickness: The share of the variance that is left beside the curve.
        unevenness: How much the tube's width varies along it, over the curve's radius.
        fullness: The variance of the squared distance from it, over that for Gaussian noise.
            A hollow tube has little.
    """

    phase_sd: float
    gap: float
    thickness: float
    unevenness: float
    fullness: float

    @classmethod
    def of(cls, curve: Curve, points: Tensor) -> "Tube":
        """Measure standardised points."""
        along = _along(curve, points)
        ordered = along.sort().values
        longest_gap = float(ordered.diff(append=ordered[:1] + 1).max())
        beside = curve.offsets(points)
        squares, stretch = beside.square().sum(1), (8 * along).long().clamp(max=7)
        counts = stretch.bincount().clamp(min=1)
        means, doubt = stretch.bincount(squares) / counts, 1.5 * squares.std() / counts.sqrt()
        widest, thinnest = (means - doubt).max().clamp(min=0).sqrt(), (means + doubt).min().sqrt()
        white = (beside.float() @ curve.whitening).square().sum(1)
        return cls(
            float(curve.phase(points)[1].mean()),
            longest_gap / min(max(30 / len(points), 0.02), 0.1),
            float(squares.mean() / points.shape[1]),
            float((widest - thinnest) / (curve.nodes.var(0).sum().sqrt() + 1e-3)),
            float(white.var() / white.mean() ** 2 * (points.shape[1] - 1) / 2),
        )

    @property
    def is_loop(self) -> bool:
        """Whether the points follow the curve closely, all the way round."""
        return self.phase_sd <= VAGUEST_PHASE / 2.5 and self.gap <= criteria.NO_GAP.limit


def _along(curve: Curve, points: Tensor) -> Tensor:
    """The share of the curve's length that comes before the place nearest to each point."""
    closed = torch.cat([curve.nodes, curve.nodes[:1]]).numpy()
    lengths = np.r_[0, np.linalg.norm(np.diff(closed, axis=0), axis=1).cumsum()]
    shares = np.arange(NODES) / NODES
    even = np.transpose([np.interp(shares * lengths[-1], lengths, each) for each in closed.T])
    return torch.from_numpy(shares)[torch.cdist(points, torch.from_numpy(even)).argmin(1)]


def oriented(curve: Curve, field: nn.Module, points: Tensor) -> Curve:
    """The curve, running the way that a field does."""
    if (curve(points) * field(points)).sum() < 0:
        curve.reverse()
    return curve


def fit_cycle(task: Task) -> Findings:
    """Fit both shapes, keep the curve unless the ring is clearly more repeatable, and list the doubts."""
    if (dim := task.points.shape[1]) > MOST_COLUMNS:
        raise ValueError(
            f"A cycle takes at most {MOST_COLUMNS} columns, and there are {dim}. Ask for fewer "
            "principal components."
        )
    sample = task.points[:_CHECKED_ROWS]
    (broad, ring), parts = ring_flow(task.points, task.seed), sample.chunk(2)
    curve, half_fits, repeats = trace(task.points, ring)
    tube = Tube.of(oriented(curve, broad, sample), sample)
    starts = zip(parts, half_fits.curves, strict=True)
    fields: list[Any] = [fit_curve(part, start, 3, half_fits.harmonics) for part, start in starts]
    is_curve = repeats >= _SURELY_REPEATS
    if not is_curve:
        rings = [ring_flow(part, task.seed)[0] for part in parts]
        is_curve = repeats > _agreement(rings[0], rings[1], sample) - (1 - _SURELY_REPEATS)
        fields = fields if is_curve else rings
    shape = "ring" if not is_curve else "curve" if tube.phase_sd <= VAGUEST_PHASE else "blend"
    flow = {"curve": curve, "ring": broad, "blend": Blend(curve, broad)}[shape]
    agreement = min(_agreement(flow, field, sample) for field in fields)
    held_out = parts[1], fields[0](parts[1])
    leak, chance = excess_leak(*held_out, generator(task.seed, "leak"))

    goes_round = ring.depth >= CLEAR or tube.is_loop
    hollow = hollowness(sample.numpy() @ ring.projection, ring.centre)
    has_hole = ring.depth >= CLEAR and hollow >= _LEAST_HOLLOW
    in_trough = goes_round and _is_a_trough(curve, sample, generator(task.seed, "well"))
    passed = {
        criteria.RING: has_hole or (tube.is_loop and tube.thickness < 0.5),
        criteria.CYCLE_ROWS: len(sample) >= criteria.CYCLE_ROWS.limit,
        criteria.SAME_CYCLE: agreement >= criteria.SAME_CYCLE.limit,
        criteria.NO_GAP: tube.gap <= criteria.NO_GAP.limit,
        criteria.NARROW: tube.phase_sd <= criteria.NARROW.limit,
        criteria.NO_BAND: not (goes_round and _is_a_band(curve, sample, ring.projection)),
        criteria.NOTHING_MORE: not (
            goes_round and _has_more_structure(tube, curve.offsets(sample))
        ),
        criteria.NO_TROUGH: not in_trough,
        criteria.STEADY: leak <= max(criteria.STEADY.limit, chance),
    }
    evidence = {"hole_depth": ring.depth, "agreement": agreement, "plane": ring.projection.tolist()}
    evidence |= {"shape": shape, "repeats": repeats, "harmonics": half_fits.harmonics} | asdict(
        tube
    )
    evidence |= {"shared_phase_sd": (12 * len(task.points)) ** -0.5}  # of a rank among the rows
    arguments = {"shape": shape} if is_curve else {}
    found = Findings(flow, arguments, criteria.failed(passed), held_out, evidence)
    return replace(found, phase_curve=curve) if goes_round else found


def _agreement(a: nn.Module, b: nn.Module, points: Tensor) -> float:
    return float(similarity(a(points)[None], b(points)[None]))


def _has_more_structure(tube: Tube, beside: Tensor) -> bool:
    """Whether what lies beside the curve is a band of changing width, a torus or a second ring."""
    if tube.unevenness > criteria.NOTHING_MORE.limit:
        return True
    if beside.shape[1] == 2:
        # Two tracks leave fewer rows along their middle than a flat band would.
        distances, flat = beside.norm(dim=1), 12**-0.5
        middle = (distances < distances.square().mean().sqrt() / 2).double().mean()
        return bool(middle < flat - 3 * (flat * (1 - flat) / len(beside)) ** 0.5)
    standard = ((beside - beside.mean(0)) / beside.std(0)).numpy()
    return tube.fullness < 0.72 or find_ring(standard, np.random.default_rng(0)).depth >= CLEAR


def with_phase_curve(found: Findings, points: Tensor) -> Findings:
    """If the points lie on a thin closed curve, give a flow its phase, or doubt that it follows it."""
    sample = points[:_CHECKED_ROWS]
    if not is_threadlike(sample):
        return found
    curve = trace(sample)[0]
    tube = Tube.of(curve, sample)
    if not tube.is_loop or tube.unevenness > criteria.NOTHING_MORE.limit:
        return found
    if (overlap := _agreement(curve, found.flow, sample)) > 0.9:
        return replace(found, phase_curve=oriented(curve, found.flow, sample))
    # On an attractor, a tour through its thin strands can pass for a curve.
    is_astray = overlap < criteria.ON_CURVE.limit and tube.fullness < 2 and not found.diffusion
    return replace(found, doubts=[*found.doubts, criteria.ON_CURVE]) if is_astray else found


def _is_a_band(curve: Curve, points: Tensor, projection: Array) -> bool:
    """Whether, in the ring's plane, the points lie far from the curve and end at an edge."""
    plane = torch.from_numpy(projection)
    along, beside = normalize(curve(points) @ plane), curve.offsets(points) @ plane
    across = beside[:, 0] * along[:, 1] - beside[:, 1] * along[:, 0]
    shares = across.new_tensor([0.02, 0.25, 0.75, 0.98])
    inmost, inner, outer, outmost = (across - across.median()).quantile(shares)
    width, tail = float(across.std() / 2**0.5), float(min(inmost / inner, outmost / outer))
    beyond_chance = _GAUSSIAN_TAIL - 16 / len(points) ** 0.5
    return width > criteria.NO_BAND.limit and tail < min(_SHORT_TAIL, beyond_chance)


def _is_a_trough(curve: Curve, points: Tensor, rng: torch.Generator) -> bool:
    r"""Whether equilibrium in a quartic potential explains the points, and better than the curve.

    Each density is scored by :math:`|s|^2 / 2 + \nabla \cdot s` (Hyvärinen, 2005), which needs no
    normalising constant, in the units of the curve's noise. The potential never sees the points
    that score it.
    """
    if (dim := points.shape[1]) > _MOST_FOR_TROUGH:
        return False
    whitening = curve.whitening.double()
    nodes, back = curve.nodes.double() @ whitening, torch.linalg.inv(whitening)
    mean = curve.expectation(points, nodes)
    scatter = curve.expectation(points, nodes.square().sum(1, True))[:, 0] - mean.square().sum(1)
    of_curve = (mean - points @ whitening).square().sum(1) / 2 + scatter - dim

    steps = _STEP * back[:, None]
    here, ahead, behind = (
        torch.stack(monomial_values(x, 4)[1:], -1) for x in (points, points + steps, points - steps)
    )
    slopes, bends = (ahead - behind) / (2 * _STEP), (ahead + behind - 2 * here).sum(0) / _STEP**2
    score, divergence = torch.empty_like(points), torch.empty_like(of_curve)
    for known, new in (halves := torch.arange(len(points)).chunk(2), halves[::-1]):
        design = slopes[:, known].flatten(0, 1)
        weights = -torch.linalg.pinv(design.T @ design, hermitian=True) @ bends[known].sum(0)
        score[new], divergence[new] = (slopes[:, new] @ weights).T, bends[new] @ weights
    lead = of_curve - score.square().sum(1) / 2 - divergence
    if not lead.mean() > criteria.NO_TROUGH.limit * lead.std() / len(lead) ** 0.5:
        return False
    waves = Waves.draw(points, min(200, len(points) // 16), 2.0, rng)
    slopes, damping = waves.slopes(points), (waves.doubled @ back.T).square().sum(1).float()
    rates = waves.rates(slopes, score @ back) + damping * quarter_period(slopes)
    share, error = steady_growth(rates / (score @ back).norm() * len(rates) ** 0.5, waves, slopes)
    return share <= 0.015 + 3 * error
