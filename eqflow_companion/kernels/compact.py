"""Faster layers for the compact networks. Each falls back on torch for what it cannot take."""

from typing import cast

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, pixel_shuffle, pixel_unshuffle, silu

from eqflow_companion.kernels import winograd
from eqflow_companion.kernels.padding import Wrap
from eqflow_core.score.networks import BLOCK, PeriodicConv, Residual


def _is_plain(x: Tensor) -> bool:
    return x.is_cpu and x.dtype == torch.float32 and x.numel() > 0


class ToBlocks(nn.Module):
    """``PixelUnshuffle(4)``. Read as one 16-byte number, a row of a block moves in one go."""

    def forward(self, x: Tensor) -> Tensor:
        if x.requires_grad or not _is_plain(x):
            return pixel_unshuffle(x, BLOCK)
        rows = x.contiguous().view(torch.complex128).unflatten(2, (-1, BLOCK))
        return rows.permute(0, 2, 4, 1, 3).contiguous().flatten(3).view(x.dtype).permute(0, 3, 1, 2)


class FromBlocks(nn.Module):
    """The inverse of :class:`ToBlocks`."""

    def forward(self, x: Tensor) -> Tensor:
        if x.requires_grad or not _is_plain(x):
            return pixel_shuffle(x, BLOCK)
        rows = x.permute(0, 2, 3, 1).contiguous().view(torch.complex128).unflatten(3, (-1, BLOCK))
        return rows.permute(0, 3, 1, 4, 2).contiguous().flatten(2, 3).view(x.dtype)


class FastConv(nn.Module):
    """A :class:`PeriodicConv` by Winograd's method, on the same weights."""

    def __init__(self, layer: PeriodicConv) -> None:
        super().__init__()
        self.weight, self.bias, self.stride = layer.weight, cast(Tensor, layer.bias), layer.stride
        self._frozen: tuple[tuple[int, int], Tensor] | None = None

    def forward(self, x: Tensor) -> Tensor:
        if self.is_compiled_for(x):
            return winograd.convolve(x, *self.compiled())
        return conv2d(Wrap.apply(x), self.weight, self.bias, self.stride)

    def is_compiled_for(self, x: Tensor) -> bool:
        """Whether Winograd's convolution can take these images."""
        plain = self.stride == (1, 1) and _is_plain(x) and _is_plain(self.weight)
        return plain and winograd.suits(x, self.weight)

    def compiled(self) -> tuple[Tensor, Tensor]:
        """The kernel in Winograd's form, and the bias. A frozen kernel is kept until it changes."""
        if self.weight.requires_grad:
            self._frozen = None
            return winograd.spectrum(self.weight), self.bias
        state = self.weight.data_ptr(), self.weight._version
        if not self._frozen or self._frozen[0] != state:
            self._frozen = state, winograd.spectrum(self.weight)
        return self._frozen[1], self.bias


class FastResidual(nn.Module):
    """A :class:`Residual` that runs as one compiled loop when it is frozen."""

    def __init__(self, block: Residual) -> None:
        super().__init__()
        self.first, self.second = FastConv(block.first), FastConv(block.second)

    def forward(self, x: Tensor) -> Tensor:
        layers = self.first, self.second
        frozen = not any(part.requires_grad for part in (x, *self.parameters()))
        if frozen and all(layer.is_compiled_for(x) for layer in layers):
            return winograd.residual(x, *(layer.compiled() for layer in layers))
        return x + self.second(silu(self.first(x)))


def with_fast_layers(module: nn.Module) -> nn.Module:
    """Swap in the fast layers, in place. The weights and their names stay as they are."""
    match module:
        case PeriodicConv():
            return FastConv(module)
        case Residual():
            return FastResidual(module)
        case nn.PixelUnshuffle():
            return ToBlocks()
        case nn.PixelShuffle():
            return FromBlocks()
    for name, child in module.named_children():
        setattr(module, name, with_fast_layers(child))
    return module
