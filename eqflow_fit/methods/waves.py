"""Plane waves, the test functions of the weak form."""

from dataclasses import dataclass

import torch
from scipy.linalg.lapack import dtrtri
from torch import Tensor

# Waves of like frequency are nearly dependent, and their products are summed in float32.
_JITTER = 1e-5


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
