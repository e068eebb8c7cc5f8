"""The ``cycle`` method: a closed curve or a broad ring, and when to believe it."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eqflow_core.metrics import similarity
from eqflow_core.runtime import generator
from eqflow_fit.methods import criteria
from eqflow_fit.methods.checks import excess_leak
from eqflow_fit.methods.cycle.band import is_a_band
from eqflow_fit.methods.cycle.circulation import RingFlow, ring_flow
from eqflow_fit.methods.cycle.curve import NODES, Curve, fit_curve
from eqflow_fit.methods.cycle.ring import CLEAR, find_ring, hollowness
from eqflow_fit.methods.cycle.tracing import VAGUEST_PHASE, is_threadlike, trace
from eqflow_fit.methods.cycle.well import is_a_well
from eqflow_fit.methods.findings import Findings, Task

MOST_COLUMNS = 200
_CHECKED_ROWS = 20_000
_SURELY_REPEATS = 0.93
_LEAST_HOLLOW = 2 / 3


class Blend(nn.Module):
    """A curve's flow with some of a ring's, for rows whose place on the curve is vague."""

    def __init__(self, curve: Curve, ring: RingFlow) -> None:
        super().__init__()
        self.curve, self.ring = curve, ring

    def forward(self, x: Tensor) -> Tensor:
        return self.curve(x).lerp(self.ring(x), 0.25)


def cycle_field(dim: int, shape: str = "ring") -> nn.Module:
    """An empty field of any shape."""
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
        spreads = curve.phase(points)[1]
        along = _along(curve, points)
        ordered = along.sort().values
        beside = points - curve.expectation(points, curve.nodes)
        squares, stretch = beside.square().sum(1), (8 * along).long().clamp(max=7)
        counts = stretch.bincount().clamp(min=1)
        means, doubt = stretch.bincount(squares) / counts, 1.5 * squares.std() / counts.sqrt()
        widest, thinnest = (means - doubt).max().clamp(min=0).sqrt(), (means + doubt).min().sqrt()
        white = (beside.float() @ curve.whitening).square().sum(1)
        return cls(
            float(spreads.mean()),
            float(ordered.diff(append=ordered[:1] + 1).max())
            / min(max(30 / len(points), 0.02), 0.1),
            float(squares.mean() / points.shape[1]),
            float((widest - thinnest) / (curve.nodes.var(0).sum().sqrt() + 1e-3)),
            float(white.var() / white.mean() ** 2 * (points.shape[1] - 1) / 2),
        )

    @property
    def is_loop(self) -> bool:
        """Whether the curve is a thread that the points follow all the way round."""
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
    curve, twins, repeats = trace(task.points, ring)
    tube = Tube.of(oriented(curve, broad, sample), sample)
    fields: list[Any] = [
        fit_curve(part, own, 3, twins.harmonics)
        for part, own in zip(parts, twins.curves, strict=True)
    ]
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
    is_ring = (ring.depth >= CLEAR and hollow >= _LEAST_HOLLOW) or (
        tube.is_loop and tube.thickness < 0.5
    )
    beside = sample - curve.expectation(sample, curve.nodes)
    faults = {
        criteria.RING: is_ring,
        criteria.CYCLE_ROWS: len(sample) >= criteria.CYCLE_ROWS.limit,
        criteria.SAME_CYCLE: agreement >= criteria.SAME_CYCLE.limit,
        criteria.NO_GAP: tube.gap <= criteria.NO_GAP.limit,
        criteria.NARROW: tube.phase_sd <= criteria.NARROW.limit,
        criteria.NO_BAND: not (goes_round and is_a_band(curve, sample, ring.projection)),
        criteria.NOTHING_MORE: not (goes_round and _has_more_structure(tube, beside)),
        criteria.NO_TROUGH: not (
            goes_round and is_a_well(curve, sample, generator(task.seed, "well"))
        ),
        criteria.STEADY: leak <= max(criteria.STEADY.limit, chance),
    }
    evidence = {"hole_depth": ring.depth, "agreement": agreement, "plane": ring.projection.tolist()}
    evidence |= {"shape": shape, "repeats": repeats, "harmonics": twins.harmonics} | asdict(tube)
    evidence |= {"shared_phase_sd": (12 * len(task.points)) ** -0.5}  # of a rank among the rows
    doubts = criteria.failed(faults)
    arguments, clock = {"shape": shape} if is_curve else {}, curve if goes_round else None
    return Findings(flow, arguments, doubts, held_out, evidence, clock=clock)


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


def with_clock(found: Findings, points: Tensor) -> Findings:
    """If the points lie on a thin closed curve, give a flow its phase, or doubt that it follows it."""
    sample = points[:_CHECKED_ROWS]
    if not is_threadlike(sample):
        return found
    curve = trace(sample)[0]
    if (
        not (tube := Tube.of(curve, sample)).is_loop
        or tube.unevenness > criteria.NOTHING_MORE.limit
    ):
        return found
    if (overlap := similarity(curve(sample)[None], found.flow(sample)[None])) > 0.9:
        return replace(found, clock=oriented(curve, found.flow, sample))
    # On an attractor, a tour through its thin strands can pass for a curve.
    is_astray = overlap < criteria.ON_CURVE.limit and tube.fullness < 2 and not found.diffusion
    return replace(found, doubts=found.doubts + criteria.failed({criteria.ON_CURVE: not is_astray}))
