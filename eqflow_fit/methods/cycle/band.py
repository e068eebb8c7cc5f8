"""Tell a curve that errors of measurement have blurred from a band that is truly broad."""

import torch
from torch import Tensor
from torch.nn.functional import normalize

from eqflow_fit.methods import criteria
from eqflow_fit.methods.cycle.curve import Curve
from eqflow_fit.methods.cycle.grid import Array

# The 98th percentile over the 75th is 3.04 for Gaussian errors, and 1.92 for a flat band.
_GAUSSIAN_TAIL, _SHORT_TAIL = 3.04, 2.45


def is_a_band(curve: Curve, points: Tensor, projection: Array) -> bool:
    """Whether, in the ring's plane, the points lie far from the curve and end at an edge."""
    width, tail = profile(curve, points, projection)
    beyond_chance = _GAUSSIAN_TAIL - 16 / len(points) ** 0.5
    return width > criteria.NO_BAND.limit and tail < min(_SHORT_TAIL, beyond_chance)


def profile(curve: Curve, points: Tensor, projection: Array) -> tuple[float, float]:
    """The spread across the curve over its radius, and the length of the shorter tail of that spread."""
    plane = torch.from_numpy(projection)
    along = normalize(curve(points) @ plane)
    beside = (points - curve.expectation(points, curve.nodes)) @ plane
    offsets = beside[:, 0] * along[:, 1] - beside[:, 1] * along[:, 0]
    inmost, inner, outer, outmost = (offsets - offsets.median()).quantile(
        offsets.new_tensor([0.02, 0.25, 0.75, 0.98])
    )
    return float(offsets.std() / 2**0.5), float(min(inmost / inner, outmost / outer))
