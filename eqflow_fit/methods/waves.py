"""Plane waves, the test functions of the weak form, and the checks on a flow that use them."""

from dataclasses import dataclass

import torch
from scipy.linalg.lapack import dtrtri
from scipy.spatial import KDTree
from torch import Tensor

from eqflow_core.runtime import Field, generator, noise_like

# Waves of like frequency are nearly dependent, and their products are summed in float32.
_JITTER = 1e-5
_BANDWIDTH = 1.5
_MOST_ROWS = 20_000
_ORBITS, _STEPS, _STEP, _NEAR = 64, 400, 0.1, 0.5
BLOCKS = 32
RIDGE = 1e-3  # no test is trusted as if the flow's direction were known to better than 3%


@dataclass(frozen=True)
class Waves:
    r"""The functions :math:`\sin \omega_j \cdot x` and :math:`-\cos \omega_j \cdot x`.

    The gradient of each is its frequency times a scalar, its *slope*.

    Arguments:
        frequencies: :math:`\omega`, shape ``(pairs, d)``.
    """

    frequencies: Tensor

    @classmethod
    def draw(cls, points: Tensor, pairs: int, bandwidth: float, rng: torch.Generator) -> "Waves":
        """Waves in random directions, of about ``bandwidth`` radians for each spread of the data."""
        directions = torch.randn(pairs, points.shape[1], generator=rng, dtype=torch.float64)
        sizes = bandwidth * (0.5 * torch.randn(pairs, 1, generator=rng)).exp()
        variances, axes = torch.linalg.eigh(points.T.cov())
        whitening = axes / (variances + 0.01).sqrt() @ axes.T
        return cls(sizes * directions / directions.norm(dim=1, keepdim=True) @ whitening)

    @property
    def doubled(self) -> Tensor:
        """The frequency of each function, shape ``(2 pairs, d)``."""
        return self.frequencies.repeat(2, 1)

    def slopes(self, x: Tensor) -> Tensor:
        """The slopes in float32, shape ``(n, 2 pairs)``."""
        phases = x.float() @ self.frequencies.float().T
        slopes = phases.new_empty(len(x), 2, phases.shape[1])
        torch.cos(phases, out=slopes[:, 0])
        torch.sin(phases, out=slopes[:, 1])
        return slopes.flatten(1)

    def rates(self, slopes: Tensor, velocities: Tensor, spread: Tensor | None = None) -> Tensor:
        r""":math:`v \cdot \nabla \varphi`, how fast each function changes along a flow.

        Noise with the diagonal diffusion ``spread`` adds :math:`D : \nabla^2 \varphi`, on average.
        """
        rates = (velocities.float() @ self.doubled.float().T).mul_(slopes)
        if spread is None:
            return rates
        return rates.addcmul_(quarter_period(slopes), (self.doubled.square() @ spread).float())

    def overlaps(self, slopes: Tensor) -> Tensor:
        r"""The matrix :math:`E[\nabla \varphi_j \cdot \nabla \varphi_k]`."""
        return gram(slopes) * (self.doubled @ self.doubled.T)


def quarter_period(slopes: Tensor, dim: int = -1) -> Tensor:
    """Differentiate slopes, or anything linear in them, by the phase. This is minus the waves."""
    cosines, sines = slopes.chunk(2, dim)
    return torch.cat([-sines, cosines], dim)


def gram(values: Tensor) -> Tensor:
    """The mean product of every two columns, in float64."""
    array = values.numpy()  # NumPy sees that the product is symmetric, and does half the work
    return torch.from_numpy(array.T @ array).double() / len(values)


def whitener(covariance: Tensor) -> Tensor:
    r"""A matrix :math:`W` with :math:`W \Sigma W^\top \approx I`, which damps null directions."""
    diagonal = covariance.diag()
    jitter = _JITTER * (diagonal + 1e-6 * diagonal.mean()) + 1e-300
    while (factor := torch.linalg.cholesky_ex(covariance + jitter.diag())).info:
        if not covariance.isfinite().all():
            raise FloatingPointError("The flow is not finite on the data. Remove extreme rows.")
        jitter = 10 * jitter
    return torch.from_numpy(dtrtri(factor.L.numpy(), lower=True)[0])


def _waves(points: Tensor, rng: torch.Generator) -> tuple[Waves, Tensor]:
    pairs = min(max(len(points) // 20, 3), 50 * points.shape[1], 200)
    waves = Waves.draw(points, pairs, _BANDWIDTH, rng)
    return waves, waves.slopes(points)


def _speed(velocities: Tensor) -> Tensor:
    return velocities.square().sum(1).mean().sqrt().clamp(min=1e-300)


def leak(
    points: Tensor, velocities: Tensor, rng: torch.Generator, spread: Tensor | None = None
) -> tuple[float, float]:
    r"""The share of a flow that piles points up or thins them out, and the share due to chance.

    Any flow is a part that preserves :math:`p` plus a gradient, and the two are orthogonal. The
    leak is the size of the gradient, as far as smooth waves can see it:

    .. math:: \max_\varphi \frac{E[v \cdot \nabla \varphi]}{\|v\| \, \|\nabla \varphi\|}

    A flow that preserves :math:`p` exactly still leaks about the second number on this sample.
    Noise with the diagonal diffusion ``spread`` counts as part of the flow.
    """
    points, velocities = points[:_MOST_ROWS], velocities[:_MOST_ROWS]
    waves, slopes = _waves(points, rng)
    overlaps = waves.overlaps(slopes)
    # The ridge keeps out fine combinations of waves, which would add chance and little else.
    whiten = whitener(overlaps + 0.03 * overlaps.diag().diag())
    speed = _speed(velocities)
    spread = None if spread is None else spread / speed
    rates = waves.rates(slopes, velocities / speed, spread).double() @ whiten.T
    return float(rates.mean(0).norm()), float((rates.var(0).sum() / len(rates)).sqrt())


def excess_leak(
    points: Tensor, velocities: Tensor, rng: torch.Generator, spread: Tensor | None = None
) -> tuple[float, float]:
    """The :func:`leak` that sampling does not explain, and the share due to chance.

    Chance counts twice: in these points, and in as many again that the flow was fitted to.
    """
    measured, chance = leak(points, velocities, rng, spread)
    return max(measured**2 - 2 * chance**2, 0) ** 0.5, chance


def slowest_rate(points: Tensor, velocities: Tensor, rng: torch.Generator) -> float:
    r"""How fast the slowest smooth quantity changes along a flow, scaled to unit speed.

    .. math:: \min_H \sqrt{E[(v \cdot \nabla H)^2] \, / \, \mathrm{Var}\, H}

    Near zero, :math:`H` is conserved. Then :math:`f(H) \, v` preserves the snapshots for any
    :math:`f`, so they cannot determine the flow.
    """
    points, velocities = points[:_MOST_ROWS], velocities[:_MOST_ROWS]
    waves, slopes = _waves(points, rng)
    rates = waves.rates(slopes, velocities / _speed(velocities))
    # Without the second term, the noise across a thin attractor would count as a quantity.
    change = gram(rates) + 0.01**2 * waves.overlaps(slopes)
    values = quarter_period(slopes)
    whiten = whitener(change)
    variances = torch.linalg.eigvalsh(whiten @ gram(values - values.mean(0)) @ whiten.T)
    return float(variances[-1] ** -0.5)


def steady_growth(rates: Tensor, waves: Waves, slopes: Tensor) -> tuple[float, float]:
    """How far some dynamics of unit speed are from stationary, from 0 to 1, and the error of that.

    No function can grow steadily in a steady state. This is the :math:`R^2` of the best attempt to
    make one of the waves, which change at these ``rates``, less what chance gives.
    """
    spread, dim = gram(rates), waves.frequencies.shape[1]
    whiten = whitener(spread + 10 * RIDGE * waves.overlaps(slopes) / dim)
    blocks = torch.stack([part.mean(0) for part in rates.tensor_split(BLOCKS)]).double() @ whiten.T
    # Products of different blocks leave chance out.
    products = (blocks @ blocks.T)[~torch.eye(BLOCKS, dtype=torch.bool)]
    return float(products.mean()), float(2**0.5 * (whiten @ spread @ whiten.T).norm() / len(rates))


def coverage(points: Tensor, field: Field, spread: Tensor | float = 0.0) -> float:
    """How much of the cloud's variance a far-ranging orbit shows, before it leaves the cloud.

    It is about 1 if orbits visit all of the cloud, and near 0 if they only stir its noise or one
    corner. The field has unit speed, and is slowed where it is faster, which changes no orbit.
    Noise with the diagonal diffusion ``spread`` kicks the orbits.
    """

    def slowed_step(x: Tensor) -> tuple[Tensor, Tensor]:
        velocities = field(x).nan_to_num(0, 0, 0)
        dt = _STEP / (1 + velocities.square().sum(1, True)).sqrt()
        return dt * velocities, dt

    orbits, rng = [x := points[:_ORBITS]], generator("orbits")
    for _ in range(_STEPS):
        move, dt = slowed_step(x + slowed_step(x)[0] / 2)
        orbits.append(x := x + move + (2 * spread * dt).sqrt() * noise_like(x, rng))
    visited, cloud = torch.stack(orbits[::4]), KDTree(points[:4_000].numpy())
    near = max(_NEAR, 2 * float(torch.tensor(cloud.query(visited[0], [2])[0]).quantile(0.9)))
    inside = torch.from_numpy(cloud.query(visited)[0] < near).cummin(0).values[..., None]
    mean = (visited * inside).sum(0) / inside.sum(0)
    variances = ((visited - mean).square() * inside).sum(0) / inside.sum(0)
    return float(variances.mean(1).quantile(0.9))
