"""A frozen residual block of the U-Net, on NumPy arrays.

Passing each of its small steps through torch would take a quarter of the time of a call.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import linear

from eqflow_companion.kernels import winograd
from eqflow_companion.kernels.activation import activate_image


class FrozenResidual:
    """A snapshot of one of diffusers' blocks, for float32 images that suit Winograd's method."""

    def __init__(self, block: Any) -> None:
        self._norms = [
            (torch.stack([norm.weight, norm.bias]).numpy(), norm.num_groups, norm.eps)
            for norm in (block.norm1, block.norm2)
        ]
        shortcut, self._time = block.conv_shortcut, block.time_emb_proj
        self._shortcut = shortcut.weight.flatten(1).T.contiguous() if shortcut else None
        biases = block.conv1.bias, block.conv2.bias + (shortcut.bias if shortcut else 0)
        self._layers = [
            (winograd.spectrum(layer.weight).numpy(), bias.numpy())
            for layer, bias in zip((block.conv1, block.conv2), biases, strict=True)
        ]

    def __call__(self, x: Tensor, time: Tensor) -> Tensor:
        pixels = x.permute(0, 2, 3, 1).contiguous()
        hidden, nothing = pixels.numpy(), np.zeros((len(x), x.shape[1]), np.float32)
        offsets = nothing, linear(time, self._time.weight, self._time.bias).numpy()
        for norm, layer, offset in zip(self._norms, self._layers, offsets, strict=True):
            active = np.empty_like(hidden)
            for image, own, result in zip(hidden, offset, active, strict=True):
                activate_image(image, own, *norm, result)
            hidden = winograd.in_cache(active, *layer)
        y = torch.from_numpy(hidden)
        if self._shortcut is None:
            y += pixels
        else:
            y.flatten(0, 2).addmm_(pixels.flatten(0, 2), self._shortcut)
        return y.permute(0, 3, 1, 2)
