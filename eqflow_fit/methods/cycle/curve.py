"""A closed curve plus Gaussian noise, run through at the speed that keeps its points in place."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor, nn

NODES = 512
_ROWS_AT_ONCE = 4_096
_FINEST_NOISE = 0.01  # of a column's spread
_ANGLES = 2 * math.pi * torch.arange(NODES, dtype=torch.float64) / NODES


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
        counts, sums = _shared_out(start, x)
    else:
        nearest, allowed = (start * NODES).long() % NODES, min(harmonics, 12)
        counts = nearest.bincount(minlength=NODES).double()
        sums = torch.zeros(NODES, x.shape[1]).index_add_(0, nearest, x).double()
    for done in range(rounds + 1):
        even = harmonics > 1 and done < rounds - 1
        places = 2 * math.pi * (counts.cumsum(0) - counts / 2) / len(x) if even else _ANGLES
        _maximise(curve, points, counts, sums, places, harmonics if done else allowed)
        if done < rounds:
            counts, sums = _shared_out(curve, x)
    curve.tangents /= curve(x).square().sum(1).mean().sqrt().clamp(min=1e-30)
    return curve


def _shared_out(curve: Curve, x: Tensor) -> tuple[Tensor, Tensor]:
    """The expected number of points at each node, and their sum."""
    weights = [each.softmax(1) for each in curve.logits(x)]
    pairs = zip(weights, x.split(_ROWS_AT_ONCE), strict=True)
    counts = torch.stack([each.sum(0) for each in weights]).sum(0)
    return counts.double(), torch.stack([each.T @ rows for each, rows in pairs]).sum(0).double()


def _waves(angles: Tensor, harmonics: int) -> Tensor:
    turns = angles[:, None] * torch.arange(1, harmonics + 1)
    return torch.cat([torch.ones_like(angles)[:, None], turns.cos(), turns.sin()], 1)


def _maximise(
    curve: Curve, points: Tensor, counts: Tensor, sums: Tensor, places: Tensor, harmonics: int
) -> None:
    """Regress the points on Fourier waves, with each harmonic shrunk by its share of noise."""
    (count, dim), design = points.shape, _waves(places, harmonics)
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
    waves = _waves(_ANGLES, harmonics)
    curve.nodes, curve.whitening = (waves @ weights).float(), whitening.float()
    curve.tangents = (waves[:, 1:] @ torch.cat([orders * sin, -orders * cos])).float()
