"""A twin of the paper's U-Net that shares its weights, and is several times as fast on a CPU."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, group_norm, interpolate, linear, silu

from eqflow_companion.kernels import winograd
from eqflow_companion.kernels.activation import activate
from eqflow_companion.kernels.attention import attend
from eqflow_companion.kernels.padding import Wrap
from eqflow_companion.kernels.residual import FrozenResidual
from eqflow_core.score.networks import PeriodicUNet, require_sides


class FastUNet(nn.Module):
    """diffusers' forward pass, with fused steps and, if ``half``, activations in bfloat16."""

    def __init__(self, network: PeriodicUNet, half: bool = False) -> None:
        super().__init__()
        self.unet: Any = network.unet
        self._dtype = torch.bfloat16 if half else torch.float32
        self._weights = list(self.unet.parameters())
        self._versions: list[int] = []
        self._blocks: dict[Any, FrozenResidual] | None = None
        self._frozen: dict[tuple[int, str], tuple[int, Tensor]] = {}

    def forward(self, x: Tensor, level: Tensor) -> Tensor:
        """The prediction for images on the CPU."""
        require_sides(x, PeriodicUNet.multiple)
        unet, versions = self.unet, [weight._version for weight in self._weights]
        if self._dtype != torch.float32 or any(t.requires_grad for t in (x, *self._weights)):
            self._blocks = None
        elif self._blocks is None or versions != self._versions:
            self._blocks, self._versions = {}, versions
        time = silu(unet.time_embedding(unet.time_proj(level.expand(len(x)))))
        skips = [self._convolve(unet.conv_in, Wrap.apply(x.to(self._dtype)))]
        for stage in unet.down_blocks:
            for block in stage.resnets:
                skips.append(self._residual(block, skips[-1], time))
            for down in stage.downsamplers or ():
                skips.append(self._convolve(down.conv, Wrap.apply(skips[-1])))
        (first, second), (attention,) = unet.mid_block.resnets, unet.mid_block.attentions
        hidden = self._attend(attention, self._residual(first, skips[-1], time))
        hidden = self._residual(second, hidden, time)
        for stage in unet.up_blocks:
            for block in stage.resnets:
                hidden = self._residual(block, torch.cat([hidden, skips.pop()], 1), time)
            for up in stage.upsamplers or ():
                hidden = self._periodic(up.conv, interpolate(hidden, scale_factor=2))
        output = self._periodic(unet.conv_out, hidden, unet.conv_norm_out)
        return output.to(x.dtype, memory_format=torch.contiguous_format)

    def __getstate__(self) -> dict[str, Any]:
        """A copy's weights count their changes anew, so it must not trust what was kept."""
        return super().__getstate__() | {"_blocks": None, "_frozen": {}}

    def _residual(self, block: Any, x: Tensor, time: Tensor) -> Tensor:
        if self._blocks is not None and winograd.suits(x, block.conv1.weight):
            if block not in self._blocks:
                self._blocks[block] = FrozenResidual(block)
            return self._blocks[block](x, time)
        hidden = self._periodic(block.conv1, x, block.norm1)
        hidden = self._periodic(block.conv2, hidden, block.norm2, block.time_emb_proj(time))
        kept = self._convolve(block.conv_shortcut, x) if block.conv_shortcut else x
        return hidden + kept if hidden.requires_grad else hidden.add_(kept)

    def _periodic(
        self, layer: Any, x: Tensor, norm: Any = None, offset: Tensor | None = None
    ) -> Tensor:
        """A 3×3 convolution, after a norm and a SiLU if ``norm`` is given."""
        if self._dtype == torch.float32 and winograd.suits(x, layer.weight):
            x = activate(x, norm, offset, wrap=False) if norm else x
            return winograd.convolve(x, self._kept(layer.weight, winograd.spectrum), layer.bias)
        return self._convolve(
            layer, activate(x, norm, offset, wrap=True) if norm else Wrap.apply(x)
        )

    def _attend(self, block: Any, x: Tensor) -> Tensor:
        norm = block.group_norm
        normal = group_norm(x.float(), norm.num_groups, norm.weight, norm.bias, norm.eps)
        tokens = normal.to(x.dtype).flatten(2).mT
        heads = (
            linear(tokens, *self._cast(layer)).unflatten(2, (block.heads, -1)).transpose(1, 2)
            for layer in (block.to_q, block.to_k, block.to_v)
        )
        mixed = linear(attend(*heads).transpose(1, 2).flatten(2), *self._cast(block.to_out[0]))
        return x + mixed.mT.unflatten(2, x.shape[2:])

    def _convolve(self, layer: Any, padded: Tensor) -> Tensor:
        weight, bias = self._cast(layer)
        return conv2d(padded, weight, bias, layer.stride)

    def _cast(self, layer: Any) -> list[Tensor]:
        """A layer's weight and bias in the working type."""
        return [self._kept(tensor, self._working) for tensor in (layer.weight, layer.bias)]

    def _working(self, tensor: Tensor) -> Tensor:
        layout = torch.channels_last if tensor.ndim == 4 else torch.contiguous_format
        return tensor.to(self._dtype, memory_format=layout)

    def _kept(self, tensor: Tensor, convert: Callable[[Tensor], Tensor]) -> Tensor:
        """A weight in another form. That of a frozen one is kept until it changes."""
        place = id(tensor), convert.__name__
        version, form = self._frozen.get(place, (-1, tensor))
        if tensor.requires_grad or version != tensor._version:
            form = convert(tensor)
            self._frozen[place] = -1 if tensor.requires_grad else tensor._version, form
        return form
