"""Checks on any flow, from its values at standardised points."""

import torch
from torch import Tensor

from eqflow_fit.methods.waves import Waves, gram, quarter_period, whitener

_BANDWIDTH = 1.5
_MOST_ROWS = 20_000


def _waves(points: Tensor, rng: torch.Generator) -> tuple[Waves, Tensor]:
    pairs = min(max(len(points) // 20, 3), 50 * points.shape[1], 200)
    waves = Waves.draw(points, pairs, _BANDWIDTH, rng)
    return waves, waves.slopes(points)


def _unit(velocities: Tensor) -> Tensor:
    return velocities / velocities.square().sum(1).mean().sqrt().clamp(min=1e-300)


def leak(points: Tensor, velocities: Tensor, rng: torch.Generator) -> tuple[float, float]:
    r"""The share of a flow that piles points up or thins them out, and the share due to chance.

    Any flow is a part that preserves :math:`p` plus a gradient, and the two are orthogonal. The
    leak is the size of the gradient, as far as smooth waves can see it:

    .. math:: \max_\varphi \frac{E[v \cdot \nabla \varphi]}{\|v\| \, \|\nabla \varphi\|}

    A flow that preserves :math:`p` exactly still leaks about the second number on this sample.
    """
    points, velocities = points[:_MOST_ROWS], _unit(velocities[:_MOST_ROWS])
    waves, slopes = _waves(points, rng)
    overlaps = waves.overlaps(slopes)
    # The ridge keeps out fine combinations of waves, which would add chance and little else.
    whiten = whitener(overlaps + 0.03 * overlaps.diag().diag())
    rates = waves.rates(slopes, velocities).double() @ whiten.T
    return float(rates.mean(0).norm()), float((rates.var(0).sum() / len(rates)).sqrt())


def excess_leak(points: Tensor, velocities: Tensor, rng: torch.Generator) -> tuple[float, float]:
    """The :func:`leak` that sampling does not explain, and the share due to chance.

    Chance counts twice: in these points, and in as many again that the flow was fitted to.
    """
    measured, chance = leak(points, velocities, rng)
    return max(measured**2 - 2 * chance**2, 0) ** 0.5, chance


def slowest_rate(points: Tensor, velocities: Tensor, rng: torch.Generator) -> float:
    r"""How fast the slowest smooth quantity changes along a flow, scaled to unit speed.

    .. math:: \min_H \sqrt{E[(v \cdot \nabla H)^2] \, / \, \mathrm{Var}\, H}

    Near zero, :math:`H` is conserved. Then :math:`f(H) \, v` preserves the snapshots for any
    :math:`f`, so they cannot determine the flow.
    """
    points, velocities = points[:_MOST_ROWS], _unit(velocities[:_MOST_ROWS])
    waves, slopes = _waves(points, rng)
    # Without the second term, the noise across a thin attractor would count as a quantity.
    change = gram(waves.rates(slopes, velocities)) + 0.01**2 * waves.overlaps(slopes)
    values = quarter_period(slopes)
    whiten = whitener(change)
    return float(
        torch.linalg.eigvalsh(whiten @ gram(values - values.mean(0)) @ whiten.T)[-1] ** -0.5
    )
