"""Layers for networks on periodic images."""

from importlib.util import find_spec
from typing import Any, cast

import torch
from torch import Tensor, nn
from torch.nn.functional import pixel_shuffle, pixel_unshuffle, silu

BLOCK = 4
_HAS_NUMBA = find_spec("numba") is not None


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


def to_blocks(x: Tensor) -> Tensor:
    """Turn each 4×4 block of pixels into channels, as ``pixel_unshuffle`` does."""
    if x.requires_grad or not _is_plain(x):
        return pixel_unshuffle(x, BLOCK)
    # Read as one 16-byte number, a row of a block moves in one go. That is several times as fast.
    rows = x.contiguous().view(torch.complex128).unflatten(2, (-1, BLOCK))
    return rows.permute(0, 2, 4, 1, 3).contiguous().flatten(3).view(x.dtype).permute(0, 3, 1, 2)


def from_blocks(x: Tensor) -> Tensor:
    """The inverse of :func:`to_blocks`."""
    if x.requires_grad or not _is_plain(x):
        return pixel_shuffle(x, BLOCK)
    rows = x.permute(0, 2, 3, 1).contiguous().view(torch.complex128).unflatten(3, (-1, BLOCK))
    return rows.permute(0, 3, 1, 4, 2).contiguous().flatten(2, 3).view(x.dtype)


def _is_plain(x: Tensor) -> bool:
    return x.is_cpu and x.dtype == torch.float32 and x.numel() > 0


class Residual(nn.Module):
    """Two periodic convolutions added to their input. It starts close to the identity."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = PeriodicConv(width, width), PeriodicConv(width, width)
        nn.init.zeros_(self.second.weight)

    def forward(self, x: Tensor) -> Tensor:
        layers = self.first, self.second
        frozen = not any(part.requires_grad for part in (x, *self.parameters()))
        if frozen and all(layer.is_compiled_for(x) for layer in layers):
            from eqflow_core.score._winograd import residual

            return residual(x, *(layer.compiled() for layer in layers))
        return self.plain(x)

    def plain(self, x: Tensor) -> Tensor:
        """The same, layer by layer."""
        return x + self.second(silu(self.first(x)))


class PeriodicConv(nn.Conv2d):
    """A 3×3 convolution on a torus."""

    def __init__(self, inputs: int, outputs: int, stride: int = 1) -> None:
        super().__init__(inputs, outputs, 3, stride)
        self._frozen: tuple[tuple[int, int], Tensor] | None = None

    def forward(self, x: Tensor) -> Tensor:
        if not self.is_compiled_for(x):
            return super().forward(_Wrap.apply(x))
        from eqflow_core.score._winograd import convolve

        return convolve(x, *self.compiled())

    def is_compiled_for(self, x: Tensor) -> bool:
        """Whether Winograd's convolution can take these images."""
        if not (_HAS_NUMBA and self.stride == (1, 1) and _is_plain(x) and _is_plain(self.weight)):
            return False
        from eqflow_core.score._winograd import suits  # Numba is slow to import

        return suits(x, self.weight)

    def compiled(self) -> tuple[Tensor, Tensor]:
        """The kernel in Winograd's form, and the bias. A frozen kernel is kept until it changes."""
        from eqflow_core.score._winograd import spectrum

        weight, bias = self.weight, cast(Tensor, self.bias)
        if weight.requires_grad:
            self._frozen = None
            return spectrum(weight), bias
        state = weight.data_ptr(), weight._version
        if not self._frozen or self._frozen[0] != state:
            self._frozen = state, spectrum(weight)
        return self._frozen[1], bias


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
