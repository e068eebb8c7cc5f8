"""Layers for networks on periodic images."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import silu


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
        super().__init__(inputs, outputs, 3, stride)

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
