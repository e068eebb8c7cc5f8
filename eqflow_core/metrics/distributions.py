"""Comparing distributions: the MMD of points, and the histogram and spectrum of images."""

import torch
from torch import Tensor

from eqflow_core.runtime import Values, as_data


@torch.no_grad()
def mmd_squared(x: Values, y: Values, bandwidth: float = 0.5) -> Tensor:
    r"""The unbiased squared maximum mean discrepancy, with a Gaussian kernel.

    .. math:: \mathrm{MMD}^2 &= \overline{k(x_i, x_j)}_{\,i \ne j}
        + \overline{k(y_i, y_j)}_{\,i \ne j} \\
        &\quad - 2\, \overline{k(x_i, y_j)}, \\
        k(a, b) &= e^{-\|a - b\|^2 / 2 \sigma^2}

    It averages zero for independent samples of one distribution, so it can be negative.

    Arguments:
        x: Samples of shape ``(..., n, d)``.
        y: Samples of shape ``(..., m, d)``. The leading axes broadcast.
        bandwidth: The kernel's width :math:`\sigma`.
    """
    x = as_data(x, "x", "..., n, d")
    x = x.to(torch.promote_types(x.dtype, torch.float32))  # sums over pairs overflow half precision
    y = as_data(y, "To be compared with x, y", f"..., m, {x.shape[-1]}").to(x)
    if min(x.shape[-2], y.shape[-2]) < 2 or not bandwidth > 0:
        raise ValueError("MMD needs two or more points in each sample, and a positive bandwidth.")

    centre = x.mean(-2, keepdim=True)  # keeps the expanded square below from cancelling
    x, y = (x - centre) / bandwidth, (y - centre) / bandwidth

    def kernel(a: Tensor, b: Tensor) -> Tensor:
        exponent = (a @ b.mT).sub_(a.square().sum(-1, True) / 2)
        exponent.sub_(b.square().sum(-1, True).mT / 2)
        return exponent.clamp_(-80, 0).exp_()  # the floor keeps far pairs out of denormals

    def within(a: Tensor) -> Tensor:
        n, values = a.shape[-2], kernel(a, a)
        values.diagonal(dim1=-2, dim2=-1).zero_()
        return values.sum((-2, -1)) / (n * (n - 1))

    return within(x) + within(y) - 2 * kernel(x, y).mean((-2, -1))


def power_spectrum(images: Values) -> Tensor:
    """The mean power of square images ``(..., h, h)`` at 1, 2, ..., ``h // 2`` waves per side."""
    images = as_data(images, "images", "..., h, h")
    side = images.shape[-1]
    power = torch.fft.fft2(images, norm="ortho").abs().square().reshape(-1, side * side).mean(0)
    waves = torch.fft.fftfreq(side, 1 / side, device=images.device)
    rings = torch.hypot(waves[:, None], waves).round().long().flatten()
    return (rings.bincount(power) / rings.bincount())[1 : side // 2 + 1]


def quantiles(values: Values, count: int = 200) -> Tensor:
    """Evenly spaced quantiles of all entries.

    The mean absolute difference between two such lists is the earth mover's distance between the
    histograms.
    """
    ordered = as_data(values, "values").flatten().sort().values
    return ordered[((torch.arange(count) + 0.5) / count * len(ordered)).long()]
