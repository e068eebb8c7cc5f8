"""A small convolutional denoiser for periodic images, built to be cheap on a CPU."""

import torch
from torch import Tensor, nn

from eqflow_core.score.layers import BLOCK, PeriodicConv, Residual, require_sides

_WIDTHS = (48, 64)


class CompactNet(nn.Module):
    """A two-level residual network that predicts the clean image at one noise level.

    It works on 4×4 blocks of pixels, which suits smooth patterns and makes each layer sixteen
    times cheaper. It has no normalisation and no attention, so it is strictly local.

    Arguments:
        channels: The channels of the images.
        level: The noise level that it is for.
    """

    multiple = 2 * BLOCK
    mean: Tensor
    std: Tensor

    def __init__(self, channels: int, level: int) -> None:
        super().__init__()
        self.level, self.arguments = level, (channels, level)
        fine, coarse = _WIDTHS
        self.to_blocks, self.from_blocks = nn.PixelUnshuffle(BLOCK), nn.PixelShuffle(BLOCK)
        self.enter = nn.Sequential(PeriodicConv(channels * BLOCK**2, fine), Residual(fine))
        self.context = nn.Sequential(
            nn.Conv2d(fine, coarse, 2, stride=2),
            Residual(coarse),
            nn.ConvTranspose2d(coarse, fine, 2, stride=2),
        )
        self.leave = nn.Sequential(Residual(fine), PeriodicConv(fine, channels * BLOCK**2))
        self.register_buffer("mean", torch.zeros(channels, 1, 1))
        self.register_buffer("std", torch.ones(()))
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def calibrate(self, images: Tensor) -> None:
        """Take the centre and scale of the inputs and outputs from the training images."""
        self.mean.copy_(images.mean((0, 2, 3))[:, None, None])
        self.std.copy_((images - self.mean).std())

    def forward(self, x: Tensor, level: Tensor) -> Tensor:
        """The clean images behind ``x``."""
        require_sides(x, self.multiple, len(self.mean))
        if (level != self.level).any():
            raise ValueError(
                f"The compact network knows only noise level {self.level}. Use the U-Net for others."
            )
        hidden = self.enter(self.to_blocks((x - self.mean) / self.std))
        hidden = self.leave(hidden + self.context(hidden))
        return self.mean + self.std * self.from_blocks(hidden)
