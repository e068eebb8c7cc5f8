"""The score networks: an MLP for points, and for periodic images the paper's U-Net and a compact one."""

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from eqflow_core.runtime import as_floats
from eqflow_core.score.schedule import LEVELS

WIDTH = 64
BLOCK = 4  # the compact networks take squares this wide as one cell
_WIDTHS = (48, 64)  # of the compact network's two levels


class LevelMLP(nn.Module):
    """A ReLU network with two hidden layers that sees the point and its noise level."""

    def __init__(self, dim: int, skip: bool) -> None:
        super().__init__()
        self.skip, self.arguments = skip, (dim, skip)
        self.layers = nn.Sequential(
            nn.Linear(dim + 1, WIDTH),
            nn.ReLU(),
            nn.Linear(WIDTH, WIDTH),
            nn.ReLU(),
            nn.Linear(WIDTH, dim),
        )

    def forward(self, x: Tensor, level: Tensor) -> Tensor:
        x = as_floats(x, "x", f"..., {self.arguments[0]}")
        time = (4 * level.to(x) / LEVELS - 2).expand(x.shape[:-1])
        output = self.layers(torch.cat([x, time[..., None]], -1))
        return output + x if self.skip else output


def require_sides(x: Tensor, multiple: int, channels: int | str = "c") -> None:
    """Refuse images that a network cannot halve as often as it needs to."""
    as_floats(x, "A batch of images", f"n, {channels}, h, w")
    if any(side % multiple or not side for side in x.shape[2:]):
        fitting = "×".join(str(max(1, round(side / multiple)) * multiple) for side in x.shape[2:])
        raise ValueError(
            f"This network needs sides that are multiples of {multiple}, and the grid is "
            f"{x.shape[2]}×{x.shape[3]}. Use {fitting}."
        )


class Residual(nn.Module):
    """Two periodic convolutions added to their input. It starts close to the identity."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = PeriodicConv(width, width), PeriodicConv(width, width)
        nn.init.zeros_(self.second.weight)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.second(silu(self.first(x)))


class PeriodicConv(nn.Conv2d):
    """A 3×3 convolution on a torus."""

    def __init__(self, inputs: int, outputs: int, stride: int = 1) -> None:
        super().__init__(inputs, outputs, 3, stride, padding=1, padding_mode="circular")


class PeriodicUNet(nn.Module):
    """diffusers' U-Net with three levels, every convolution wrapped round a torus."""

    multiple = 4

    def __init__(self, channels: int) -> None:
        from diffusers import UNet2DModel  # slow to import

        super().__init__()
        self.arguments = (channels,)
        self.unet = UNet2DModel(
            in_channels=channels,
            out_channels=channels,
            block_out_channels=(16, 32, 64),
            down_block_types=("DownBlock2D",) * 3,
            up_block_types=("UpBlock2D",) * 3,
            norm_num_groups=8,
        )
        for layer in self.unet.modules():
            if isinstance(layer, nn.Conv2d) and layer.padding != (0, 0):
                layer.padding_mode = "circular"

    def forward(self, x: Tensor, level: Tensor) -> Tensor:
        require_sides(x, self.multiple, *self.arguments)
        return self.unet(x, level).sample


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
