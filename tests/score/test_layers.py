import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.nn.functional import conv2d, pad, pixel_unshuffle, silu

from eqflow_core.score.layers import PeriodicConv, Residual, from_blocks, to_blocks

WIDTHS, SIDES = st.sampled_from([3, 16, 48]), st.sampled_from([4, 6, 8, 12])


def plain(layer, x):
    return conv2d(pad(x, (1, 1, 1, 1), "circular"), layer.weight, layer.bias)


@settings(deadline=None, max_examples=40, derandomize=True)
@given(st.integers(1, 3), WIDTHS, WIDTHS, SIDES, SIDES)
def test_a_layer_and_its_gradients_are_those_of_a_circular_convolution(n, inputs, outputs, h, w):
    torch.manual_seed(0)
    layer, x = PeriodicConv(inputs, outputs), torch.randn(n, inputs, h, w, requires_grad=True)
    weights = torch.randn(n, outputs, h, w)
    ours, theirs = (
        (y, *torch.autograd.grad(y, [x, layer.weight, layer.bias], weights))
        for y in (layer(x), plain(layer, x))
    )
    for a, b in zip(ours, theirs, strict=True):
        assert (a - b).abs().max() < 2e-5 * b.abs().max()
    assert (layer.requires_grad_(False)(x.detach()) - theirs[0]).abs().max() < 5e-5


@pytest.mark.parametrize("scale", [0.1, 3.0, 100.0])
def test_a_frozen_residual_block_is_its_layers_in_turn(scale):
    torch.manual_seed(0)
    block, x = Residual(16).requires_grad_(False), scale * torch.randn(2, 16, 8, 12)
    block.second.reset_parameters()
    before = x.clone()
    expected = x + plain(block.second, silu(plain(block.first, x)))
    assert (block(x) - expected).abs().max() < 1e-5 * expected.abs().max()
    assert torch.equal(x, before)


@pytest.mark.parametrize("change", ["load", "train"])
def test_a_frozen_layer_follows_its_weights(change):
    torch.manual_seed(0)
    layer, x = PeriodicConv(16, 16).requires_grad_(False), torch.randn(1, 16, 8, 8)
    before = layer(x)
    if change == "load":
        layer.load_state_dict(PeriodicConv(16, 16).state_dict())
    else:
        layer.requires_grad_(True)(x).sum().backward()
        torch.optim.Adam(layer.parameters(), 0.1, fused=True).step()
        layer.requires_grad_(False)
    assert (layer(x) - before).abs().max() > 0.1
    torch.testing.assert_close(layer(x), plain(layer, x), atol=1e-3, rtol=0)


def test_blocks_are_those_of_pixel_unshuffle():
    x = torch.randn(2, 3, 12, 8, generator=torch.Generator().manual_seed(0)).mT
    assert torch.equal(to_blocks(x), pixel_unshuffle(x, 4))
    assert torch.equal(from_blocks(pixel_unshuffle(x, 4)), x)
