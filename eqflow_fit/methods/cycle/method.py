"""The ``cycle`` method: a closed curve or a broad ring, and when to believe it."""

from dataclasses import asdict, dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn

from eqflow_core.metrics import similarity
from eqflow_core.runtime import generator
from eqflow_fit.methods.checks import excess_leak
from eqflow_fit.methods.cycle.circulation import RingFlow, ring_flow
from eqflow_fit.methods.cycle.curve import NODES, Curve, fit_curve
from eqflow_fit.methods.cycle.ring import CLEAR, Ring, find_ring, ring_density
from eqflow_fit.methods.cycle.tracing import is_threadlike, trace
from eqflow_fit.methods.findings import Findings, Task

MOST_COLUMNS = 200
_CHECKED_ROWS = 20_000
_FEWEST_TO_TRUST = 100
_LEAST_AGREEMENT = 0.95
_VAGUEST_PHASE = 0.05  # in turns
_MOST_UNEVEN = 0.12
_MOST_LEAK = 0.15


def cycle_field(dim: int, shape: str = "ring") -> nn.Module:
    """An empty field of either shape."""
    return Curve(dim) if shape == "curve" else RingFlow(dim)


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
        phases, spreads = curve.phase(points)
        lengths = curve.tangents.norm(dim=1).cumsum(0)
        along = lengths[(phases * NODES).long()] / lengths[-1]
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
        return self.phase_sd <= _VAGUEST_PHASE / 2.5 and self.gap <= 1


def oriented(curve: Curve, field: nn.Module, points: Tensor) -> Curve:
    """The curve, running the way that a field does."""
    if (curve(points) * field(points)).sum() < 0:
        curve.reverse()
    return curve


def fit_cycle(task: Task) -> Findings:
    """Fit both shapes, keep the one that better predicts held-out points, and list the doubts."""
    if (dim := task.points.shape[1]) > MOST_COLUMNS:
        raise ValueError(
            f"A cycle takes at most {MOST_COLUMNS} columns, and there are {dim}. Ask for fewer "
            "principal components."
        )
    sample = task.points[:_CHECKED_ROWS]
    (broad, ring), parts = ring_flow(task.points, task.seed), sample.chunk(2)
    curve, harmonics = trace(task.points, ring)
    tube = Tube.of(oriented(curve, broad, sample), sample)
    # A winding curve might only be threading a cloud, which a fresh start would thread differently.
    winding = harmonics > 8 and tube.phase_sd <= _VAGUEST_PHASE
    curves = [
        trace(part, ring)[0] if winding else fit_curve(part, curve.phase(part)[0], 5, harmonics)
        for part in parts
    ]
    lead = curves[0].log_density(parts[1]) - ring_density(parts[0].numpy(), parts[1].numpy(), ring)
    is_curve = tube.phase_sd <= _VAGUEST_PHASE and lead > 0
    flow: nn.Module = curve if is_curve else broad
    fields = curves if is_curve else [ring_flow(part, task.seed)[0] for part in parts]
    halves = torch.stack([field(sample) for field in fields])
    agreement = float(similarity(flow(sample)[None], halves).min())
    held_out = parts[1], halves[0, len(parts[0]) :]
    leak, chance = excess_leak(*held_out, generator(task.seed, "leak"))

    goes_round = ring.depth >= CLEAR or tube.is_loop
    faults = {
        "The snapshots form no clear ring, so nothing shows that they go round.": goes_round,
        f"There are {len(sample)} rows, and a cycle needs at least {_FEWEST_TO_TRUST}.": (
            len(sample) >= _FEWEST_TO_TRUST
        ),
        "The two halves of the data give different cycles.": agreement >= _LEAST_AGREEMENT,
        "The ring has a gap, where nothing shows the route or the speed.": tube.gap <= 1,
        "The ring is too broad to give a row's place on it.": tube.phase_sd <= _VAGUEST_PHASE,
        "The snapshots have more structure than one cycle, and may also move across it.": (
            not goes_round
            or not _has_more_structure(tube, sample - curve.expectation(sample, curve.nodes))
        ),
        "The flow does not keep held-out rows in place.": leak <= max(_MOST_LEAK, chance),
    }
    shape = "curve" if is_curve else "ring"
    evidence = {"hole_depth": ring.depth, "agreement": agreement, "plane": ring.projection.tolist()}
    evidence |= {"shape": shape, "lead": lead, "harmonics": harmonics} | asdict(tube)
    doubts = [doubt for doubt, passed in faults.items() if not passed]
    arguments, clock = {"shape": shape} if is_curve else {}, curve if goes_round else None
    return Findings(flow, arguments, doubts, held_out, evidence, clock=clock)


def _has_more_structure(tube: Tube, beside: Tensor) -> bool:
    """Whether what lies beside the curve is a band of changing width, a torus or a second ring."""
    if tube.unevenness > _MOST_UNEVEN:
        return True
    if beside.shape[1] == 2:
        return tube.fullness < 0.25  # two tracks
    standard = ((beside - beside.mean(0)) / beside.std(0)).numpy()
    return tube.fullness < 0.6 or find_ring(standard, np.random.default_rng(0)).depth >= CLEAR


def with_clock(found: Findings, points: Tensor) -> Findings:
    """If the points lie on a thin closed curve, give a flow its phase, or doubt that it follows it."""
    sample = points[:_CHECKED_ROWS]
    if not is_threadlike(sample):
        return found
    plane = torch.linalg.svd(sample, full_matrices=False).Vh[:2].T.numpy()
    curve, _ = trace(sample, Ring(plane, np.zeros(2), 0.0))
    if not (tube := Tube.of(curve, sample)).is_loop or tube.unevenness > _MOST_UNEVEN:
        return found
    if (overlap := similarity(curve(sample)[None], found.flow(sample)[None])) > 0.9:
        return replace(found, clock=oriented(curve, found.flow, sample))
    # On an attractor, a tour through its thin strands can pass for a curve.
    doubts = ["The snapshots lie on a closed curve, which the equations do not follow."]
    return replace(found, doubts=found.doubts + doubts * bool(overlap < 0.7 and tube.fullness < 2))
