"""A ring with no motion round it: points that noise keeps wandering in a trough."""

import torch
from torch import Tensor

from eqflow_fit.methods import criteria
from eqflow_fit.methods.checks import steady_growth
from eqflow_fit.methods.cycle.curve import Curve
from eqflow_fit.methods.polynomials import monomial_values
from eqflow_fit.methods.waves import Waves, quarter_period

_MOST_COLUMNS, _STEP = 4, 0.01


def is_a_well(curve: Curve, points: Tensor, rng: torch.Generator) -> bool:
    r"""Whether equilibrium in a quartic potential explains the points, and better than the curve.

    Each density is scored by :math:`|s|^2 / 2 + \nabla \cdot s` (Hyvärinen, 2005), which needs no
    normalising constant, in the units of the curve's noise. The potential never sees the points
    that score it.
    """
    if (dim := points.shape[1]) > _MOST_COLUMNS:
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
