"""A small convolutional denoiser for periodic images, built to be cheap on a CPU."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pixel_shuffle, pixel_unshuffle, silu

_BLOCK = 4
_WIDTHS = (48, 64)


class CompactNet(nn.Module):
    """A two-level residual network that predicts the clean image at one noise level.

    It works on 4×4 blocks of pixels, which suits smooth patterns and makes each layer sixteen
    times cheaper. It has no normalisation and no attention, so it is strictly local.

    Arguments:
        channels: The channels of the images.
        level: The noise level that it is for.
    """

    multiple = 2 * _BLOCK
    mean: Tensor
    std: Tensor

    def __init__(self, channels: int, level: int) -> None:
        super().__init__()
        self.level = level
        fine, coarse = _WIDTHS
        self.enter = nn.Sequential(_PeriodicConv(channels * _BLOCK**2, fine), _Residual(fine))
        self.context = nn.Sequential(
            nn.Conv2d(fine, coarse, 2, stride=2),
            _Residual(coarse),
            nn.ConvTranspose2d(coarse, fine, 2, stride=2),
        )
        self.leave = nn.Sequential(_Residual(fine), _PeriodicConv(fine, channels * _BLOCK**2))
        self.register_buffer("mean", torch.zeros(channels, 1, 1))
        self.register_buffer("std", torch.ones(()))
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def calibrate(self, images: Tensor) -> None:
        """Take the centre and scale of the inputs and outputs from the training images."""
        self.mean.copy_(images.mean((0, 2, 3))[:, None, None])
        self.std.copy_((images - self.mean).std())

    def forward(self, x: Tensor, level: Tensor) -> Tensor:
        """The clean images behind ``x``."""
        require_sides(x, self.multiple)
        if (level != self.level).any():
            raise ValueError(
                f"The compact network knows only noise level {self.level}. Use the U-Net for others."
            )
        hidden = self.enter(pixel_unshuffle((x - self.mean) / self.std, _BLOCK))
        hidden = self.leave(hidden + self.context(hidden))
        return self.mean + self.std * pixel_shuffle(hidden, _BLOCK)


def require_sides(x: Tensor, multiple: int) -> None:
    """Refuse images that a network cannot halve as often as it needs to."""
    if x.ndim != 4:
        raise ValueError(f"Images come in batches of shape (n, c, h, w), not {tuple(x.shape)}.")
    if any(side % multiple or not side for side in x.shape[2:]):
        fitting = "×".join(str(max(1, round(side / multiple)) * multiple) for side in x.shape[2:])
        raise ValueError(
            f"This network needs sides that are multiples of {multiple}, and the grid is "
            f"{x.shape[2]}×{x.shape[3]}. Use {fitting}."
        )


class _Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = _PeriodicConv(width, width), _PeriodicConv(width, width)
        nn.init.zeros_(self.second.weight)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.second(silu(self.first(x)))


class _PeriodicConv(nn.Conv2d):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs, 3)

    def forward(self, x: Tensor) -> Tensor:
        return super().forward(_Wrap.apply(x))


class _Wrap(torch.autograd.Function):
    """Circular padding by one cell that, unlike torch's own, keeps channels last in memory."""

    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        n, c, h, w = x.shape
        padded = x.new_empty(n, h + 2, w + 2, c).permute(0, 3, 1, 2)
        padded[..., 1:-1, 1:-1] = x
        padded[..., 0, 1:-1], padded[..., -1, 1:-1] = x[..., -1, :], x[..., 0, :]
        padded[..., 0], padded[..., -1] = padded[..., -2], padded[..., 1]
        return padded

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        grad = grad.clone()
        grad[..., -2] += grad[..., 0]
        grad[..., 1] += grad[..., -1]
        grad[..., -2, :] += grad[..., 0, :]
        grad[..., 1, :] += grad[..., -1, :]
        return grad[..., 1:-1, 1:-1]
