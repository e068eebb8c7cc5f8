"""The paper's U-Net, frozen at one noise level, as a chain of layers for Intel's matrix unit."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import linear, silu

from eqflow_core.score._attention import attend
from eqflow_core.score._fused import affine
from eqflow_core.score._tiles import Image, Layer


def _normaliser(norm: nn.GroupNorm) -> Callable[..., list[np.ndarray]]:
    """For images joined along their channels: the scale and shift that ``norm`` gives each."""
    learned = torch.stack([norm.weight, norm.bias]).numpy()

    def affines(*images: Image) -> list[np.ndarray]:
        moments = np.concatenate([image.moments for image in images], 1)
        whole, cut = affine(moments, learned, norm.num_groups, norm.eps), len(images[0].moments.T)
        return [whole[:, :cut].copy(), whole[:, cut:].copy()][: len(images)]

    return affines


def _residual(block: Any, time: Tensor, widths: list[int]) -> Callable[..., Image]:
    """A residual block whose input comes in parts of these ``widths``."""
    first = Layer(block.conv1.weight.split(widths, 1), block.conv1.bias + block.time_emb_proj(time))
    kept, bias = torch.eye(sum(widths))[..., None, None], block.conv2.bias
    if block.conv_shortcut:
        kept, bias = block.conv_shortcut.weight, bias + block.conv_shortcut.bias
    second = Layer([block.conv2.weight, *kept.split(widths, 1)], bias)
    before, between = _normaliser(block.norm1), _normaliser(block.norm2)

    def run(*images: Image) -> Image:
        hidden = first(images, before(*images))
        return second([hidden, *images], between(hidden))

    return run


def _attention(block: Any) -> Callable[[Image], Image]:
    layers, (out, _) = (block.to_q, block.to_k, block.to_v), block.to_out
    weight, bias = (
        torch.cat([each.weight for each in layers]),
        torch.cat([each.bias for each in layers]),
    )
    normalise = _normaliser(block.group_norm)

    def run(image: Image) -> Image:
        x, (scale, shift) = image.tensor().float(), torch.from_numpy(normalise(image)[0])
        heads = linear(x.flatten(0, 1), weight * scale, bias + weight @ shift)
        mixed = attend(*heads.view(1, len(heads), 3, block.heads, -1).permute(2, 0, 3, 1, 4))
        return Image.of(x + out(mixed.transpose(1, 2).reshape(x.shape)))

    return run


def _resampling(conv: nn.Conv2d, zoom: int = 1) -> Callable[[Image], Image]:
    layer = Layer([conv.weight], conv.bias, conv.stride[0], zoom)
    return lambda image: layer([image])


def tiled(unet: Any, level: int) -> Callable[[Tensor], Tensor]:
    """The forward pass of diffusers' ``unet`` for one image ``(c, h, w)``, with its weights as now."""
    time = silu(unet.time_embedding(unet.time_proj(torch.tensor([level]))))[0]
    down: list[Callable[..., Image]] = [_resampling(unet.conv_in)]
    widths = [unet.conv_in.out_channels]
    for stage in unet.down_blocks:
        for block in stage.resnets:
            down.append(_residual(block, time, [block.in_channels]))
            widths.append(block.out_channels)
        for each in stage.downsamplers or ():
            down.append(_resampling(each.conv))
            widths.append(widths[-1])
    first, second = (_residual(block, time, widths[-1:]) for block in unet.mid_block.resnets)
    up = [(step, False) for step in (first, _attention(unet.mid_block.attentions[0]), second)]
    for stage in unet.up_blocks:
        for block in stage.resnets:
            skip = widths.pop()
            up.append((_residual(block, time, [block.in_channels - skip, skip]), True))
        up += [(_resampling(each.conv, zoom=2), False) for each in stage.upsamplers or ()]
    last, normalise = (
        Layer([unet.conv_out.weight], unet.conv_out.bias),
        _normaliser(unet.conv_norm_out),
    )

    def run(x: Tensor) -> Tensor:
        hidden = Image.of(x.permute(1, 2, 0))
        skips = [hidden := step(hidden) for step in down]
        for step, joins in up:
            hidden = step(hidden, skips.pop()) if joins else step(hidden)
        return last([hidden], normalise(hidden)).tensor()[..., : len(x)].permute(2, 0, 1)

    return run
