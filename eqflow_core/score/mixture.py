"""A distribution whose score is known exactly, to check the learned ones against."""

from dataclasses import dataclass

import torch
from torch import Tensor

from eqflow_core.runtime import Values, as_data, as_floats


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
