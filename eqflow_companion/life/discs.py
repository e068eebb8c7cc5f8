"""Find discs of a known colour in periodic images, whatever they touch."""

import torch
from torch import Tensor

from eqflow_core.data.scenes import shortest

_LEAST_COVER = 0.5
_NEAREST = 0.8  # diameters: it tells touching discs apart, and does not split one


def find_discs(image: Tensor, colour: tuple[float, ...], diameter: float) -> Tensor:
    """The centres ``(n, 2)`` of discs that are at least half of one colour, in a square image in [0, 1].

    A pixel counts fully at that colour, and not at all when it is as far from it as white is.
    """
    size, target = image.shape[-1], torch.tensor(colour)
    share = (1 - (image - target[:, None, None]).norm(dim=0) / (1 - target).norm()).clamp(min=0)
    pixels = torch.cartesian_prod(*[torch.arange(float(size))] * 2).flip(1)
    disc = (shortest(pixels, size).norm(dim=1) < diameter / 2).view(size, size)
    spectrum = torch.fft.rfft2(share) * torch.fft.rfft2(disc / disc.sum())
    cover = torch.fft.irfft2(spectrum, (size, size)).flatten()
    best = cover.argsort(descending=True, stable=True)[: int((cover >= _LEAST_COVER).sum())]
    left, centres = pixels[best], pixels[:0]
    while len(left):
        centres = torch.cat([centres, left[:1]])
        left = left[shortest(left - left[0], size).norm(dim=1) >= _NEAREST * diameter]
    return centres
