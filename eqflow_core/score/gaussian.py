"""Scores that need no training: those of a Gaussian mixture, and of a Gaussian field."""

from dataclasses import dataclass

import torch
from torch import Tensor

from eqflow_core.runtime import Field, Values, as_data, as_floats


@dataclass(frozen=True)
class GaussianMixture:
    r"""An equal mixture of Gaussians with ``centres`` :math:`\mu_j` and one ``std`` :math:`\sigma`.

    .. math:: s(x) = \sum_j w_j(x) \frac{\mu_j - x}{\sigma^2}, \qquad
        w_j(x) \propto e^{-\|x - \mu_j\|^2 / 2\sigma^2}

    Example:
        >>> GaussianMixture(torch.zeros(1, 2), std=0.5).score(torch.ones(1, 2))
        tensor([[-4., -4.]])
    """

    centres: Tensor
    std: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "centres", as_data(self.centres, "centres", "..., k, d"))

    def score(self, x: Values) -> Tensor:
        """The exact score at points of shape ``(..., d)``."""
        x = as_floats(x, "x", f"..., {self.centres.shape[-1]}")
        offsets = self.centres.to(x) - x[..., None, :]
        weights = torch.softmax(-offsets.square().sum(-1) / (2 * self.std**2), -1)
        return (weights[..., None] * offsets).sum(-2) / self.std**2

    def diffused(self, alpha: float) -> "GaussianMixture":
        r"""The mixture after noise that leaves a share :math:`\alpha` of the signal variance."""
        return GaussianMixture(alpha**0.5 * self.centres, (alpha * self.std**2 + 1 - alpha) ** 0.5)


def spectral_denoiser(images: Values, alpha: float) -> Field:
    r"""The best linear denoiser (Wiener filter) for square periodic images ``(n, c, h, h)``.

    .. math:: \hat x_0 = \mu + \sqrt\alpha\, C \big(\alpha C + (1 - \alpha) I\big)^{-1}
        (x - \sqrt\alpha\, \mu)

    :math:`C` is the covariance between channels, separately for each Fourier mode. It is averaged
    over quarter turns and mirror images.

    Example:
        >>> spectral_denoiser(torch.ones(3, 1, 2, 2), alpha=0.9)(torch.zeros(1, 1, 2, 2)).unique()
        tensor([1.])
    """
    images = as_data(images, "images", "n, c, h, h")
    shape = "n, {}, {}, {}".format(*images.shape[1:])
    mean = images.mean((0, 2, 3))[:, None, None]
    copies = torch.cat([images, images.mT, images.flip(-1), images.mT.flip(-1)])
    modes = torch.fft.rfft2(copies - mean, norm="ortho")
    covariance = torch.einsum("nahw,nbhw->hwab", modes, modes.conj()).real / len(copies)
    noisy = alpha * covariance + (1 - alpha) * torch.eye(images.shape[1]).to(images)
    gain = (alpha**0.5 * torch.linalg.solve(noisy, covariance)).permute(2, 3, 0, 1).contiguous()

    def denoise(x: Values) -> Tensor:
        x = as_floats(x, "x", shape)
        filtered = (gain * torch.fft.rfft2(x - alpha**0.5 * mean)[:, None]).sum(2)
        return mean + torch.fft.irfft2(filtered, x.shape[-2:])

    return denoise
