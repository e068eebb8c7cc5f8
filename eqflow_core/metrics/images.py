"""Statistics of sets of images."""

import torch
from torch import Tensor

from eqflow_core.runtime import Values, as_data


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
