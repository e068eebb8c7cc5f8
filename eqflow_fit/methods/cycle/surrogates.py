"""Is a ring that a search found among many columns more than the search's own doing?"""

import torch
from torch import Tensor

from eqflow_fit.methods import criteria
from eqflow_fit.methods.cycle.planes import roundest

_SURROGATES, _STARTS, _MOST_ROWS = int(criteria.BEYOND_CHANCE.limit), 8, 200
_SMOOTH = 0.6  # the least correlation of neighbours in phase, for a factor to follow the phase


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

    Unrelated rows are 2 apart. A ring may be only the shadow of some groups, or of an open path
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
    return float(max(blurred.max(), single.max() * (single.max() > 20 * single.median())))


def phase_gap(a: Tensor, b: Tensor) -> float:
    """The circular standard deviation of the difference of two phases, in turns, either way round."""
    overlap = max(float((2j * torch.pi * (a - sign * b)).exp().mean().abs()) for sign in (1, -1))
    return float(torch.tensor(overlap).clamp(max=1).log().mul(-2).sqrt() / (2 * torch.pi))
