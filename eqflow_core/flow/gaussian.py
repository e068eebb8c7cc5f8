"""A flow for images from their colours alone, and its part along the set of likely images."""

from dataclasses import dataclass

import torch
from torch import Tensor

from eqflow_core.runtime import Field, Values, as_data, as_floats, noise_like

_PROBE = 0.05  # the largest change of a pixel in a central difference, for images in [-1, 1]


@dataclass(frozen=True)
class GaussianFlow:
    r"""A linear flow that turns the colour of each pixel, for images ``(n, c, h, w)``.

    .. math:: u(x) = A\, (x - \mu)

    Arguments:
        mean: :math:`\mu`, shape ``(c,)``.
        matrix: :math:`A`, shape ``(c, c)``.

    Example:
        >>> corners = torch.tensor([[1.0, 1, -1, -1], [1, -1, 1, -1]]).view(1, 2, 2, 2)
        >>> GaussianFlow.fit(corners)(torch.tensor([1.0, 0]).view(1, 2, 1, 1)).flatten()
        tensor([0., 1.])
    """

    mean: Tensor
    matrix: Tensor

    @classmethod
    def fit(cls, images: Values, omega: float = 1.0, alpha: float = 1.0) -> "GaussianFlow":
        r"""The flow that preserves a Gaussian with the mean and covariance :math:`C` of the pixels.

        .. math:: A = \omega \sqrt{\det C'}\; S\, C'^{-1}, \qquad C' = \alpha C + (1 - \alpha) I

        :math:`S` is a quarter turn in the plane of the two leading axes of :math:`C`, and the rest
        is taken in that plane. So colours circle at the angular speed ``omega``. If that is positive,
        of the two channels that turn most, an excess of the earlier becomes one of the later.

        With ``alpha`` below 1 the Gaussian is that of noised pixels, and at 0 the turn is rigid.

        Raises:
            ValueError: If the pixels vary in fewer than two independent colours.
        """
        pixels = as_data(images, "images", "n, c, h, w").transpose(0, 1).flatten(1).double()
        variances, axes = torch.linalg.eigh(pixels.cov(correction=0).view(len(pixels), -1))
        has_no_plane = len(pixels) < 2 or variances[-1] <= 0
        if has_no_plane or (alpha == 1 and variances[-2] < 1e-9 * variances[-1]):
            raise ValueError(
                "The Gaussian flow turns one channel into another, so it needs two that vary "
                "independently, and these images have one. Record a second quantity as a channel."
            )
        plane, spread = axes[:, -2:], alpha * variances[-2:] + 1 - alpha
        turn = plane[:, 1].outer(plane[:, 0]) - plane[:, 0].outer(plane[:, 1])
        below = turn.tril().flatten()
        matrix = omega * below[below.abs().argmax()].sign() * turn @ (plane / spread) @ plane.T
        return cls(pixels.mean(1).float(), (spread.prod().sqrt() * matrix).float())

    def __call__(self, x: Values) -> Tensor:
        x = as_floats(x, "For this flow, x", f"n, {len(self.mean)}, h, w")
        centred = x.flatten(2) - self.mean.to(x)[:, None]
        return (self.matrix.to(x) @ centred).view(x.shape)


def averaged_over_noise(
    field: Field, alpha: float, rng: torch.Generator, samples: int = 4
) -> Field:
    """A field on noised images, such as the paper's :math:`K s`, as one on the clean images behind them.

    Example:
        >>> averaged_over_noise(torch.neg, 1.0, torch.Generator())(torch.ones(1, 2, 1, 1)).flatten()
        tensor([-1., -1.])
    """

    def averaged(x: Tensor) -> Tensor:
        return torch.stack([field(_noised(x, alpha, rng)) for _ in range(samples)]).mean(0)

    return averaged


def _noised(x: Tensor, alpha: float, rng: torch.Generator) -> Tensor:
    """Every image gets the same noise, so that its result does not depend on the others."""
    return alpha**0.5 * x + (1 - alpha) ** 0.5 * noise_like(x[:1], rng)


@torch.no_grad()
def along_data(
    flow: Field, denoise: Field, alpha: float, x: Values, rng: torch.Generator, samples: int = 4
) -> Tensor:
    r"""The part of a flow, at clean images ``x``, that moves them along the set of likely images.

    .. math:: v(x) = \mathbb E_\varepsilon\, J^2 u(x), \qquad
        J = \sqrt\alpha\, \frac{\partial \hat x_0}{\partial x}
        \big(\sqrt\alpha\, x + \sqrt{1 - \alpha}\, \varepsilon\big)

    A denoiser ignores a change that leaves that set, and follows one that stays in it, so its Jacobian
    is nearly a projection. Each pass averages central differences over so many ``samples`` of noise.

    Example:
        >>> first_only = lambda x: x * torch.tensor([1.0, 0.0]).view(2, 1, 1)
        >>> x, rng = torch.zeros(1, 2, 1, 1), torch.Generator()
        >>> along_data(torch.ones_like, first_only, 1.0, x, rng).flatten()
        tensor([1., 0.])
    """
    x = as_floats(x, "x", "n, c, h, w")
    velocity = flow(x)
    for _ in range(2):
        size = _PROBE / velocity.abs().amax((1, 2, 3), keepdim=True).clamp(min=1e-12)
        probe, total = alpha**0.5 * size * velocity, torch.zeros_like(x)
        for _ in range(samples):
            noisy = _noised(x, alpha, rng)
            total += denoise(noisy + probe) - denoise(noisy - probe)
        velocity = total / (2 * size * samples)
    return velocity
