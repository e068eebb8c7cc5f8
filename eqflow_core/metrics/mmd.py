"""A distance between two samples."""

import torch
from torch import Tensor


def mmd_squared(x: Tensor, y: Tensor, bandwidth: float = 0.5) -> Tensor:
    r"""The unbiased squared maximum mean discrepancy, with a Gaussian kernel.

    .. math:: \mathrm{MMD}^2 = \overline{k(x_i, x_j)}_{\,i \ne j}
        + \overline{k(y_i, y_j)}_{\,i \ne j} - 2\, \overline{k(x_i, y_j)},
        \qquad k(a, b) = e^{-\|a - b\|^2 / 2 \sigma^2}

    It averages zero for independent samples of one distribution, so it can be negative.

    Arguments:
        x: Samples of shape ``(..., n, d)``.
        y: Samples of shape ``(..., m, d)``. The leading axes broadcast.
        bandwidth: The kernel's width :math:`\sigma`.
    """
    if min(x.shape[-2], y.shape[-2]) < 2 or not bandwidth > 0:
        raise ValueError("MMD needs two or more points in each sample, and a positive bandwidth.")

    def kernel(a: Tensor, b: Tensor) -> Tensor:
        distance = torch.cdist(a, b, compute_mode="donot_use_mm_for_euclid_dist")
        # The floor keeps far pairs out of denormals.
        return (distance.square() / (-2 * bandwidth**2)).clamp(min=-80).exp()

    def within(a: Tensor) -> Tensor:
        n = a.shape[-2]
        return (kernel(a, a).sum((-2, -1)) - n) / (n * (n - 1))

    return within(x) + within(y) - 2 * kernel(x, y).mean((-2, -1))
