"""Circular padding for images that keep their channels last in memory."""

from typing import Any

import torch
from torch import Tensor


class Wrap(torch.autograd.Function):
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
