import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.nn.functional import conv2d, pad, pixel_unshuffle, silu

from eqflow_companion.kernels import fast
from eqflow_companion.kernels.compact import FastConv, FastResidual, FromBlocks, ToBlocks
from eqflow_companion.kernels.padding import Wrap
from eqflow_core.score import image_denoiser
from eqflow_core.score.networks import PeriodicConv, Residual

WIDTHS, SIDES = st.sampled_from([3, 16, 48]), st.sampled_from([4, 6, 8, 12])


def plain(layer, x):
    return conv2d(pad(x, (1, 1, 1, 1), "circular"), layer.weight, layer.bias)


@settings(deadline=None, max_examples=40, derandomize=True)
@given(st.integers(1, 3), WIDTHS, WIDTHS, SIDES, SIDES)
def test_a_layer_and_its_gradients_are_those_of_a_circular_convolution(n, inputs, outputs, h, w):
    torch.manual_seed(0)
    layer, x = (
        FastConv(PeriodicConv(inputs, outputs)),
        torch.randn(n, inputs, h, w, requires_grad=True),
    )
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
    block = FastResidual(block)
    before = x.clone()
    expected = x + plain(block.second, silu(plain(block.first, x)))
    assert (block(x) - expected).abs().max() < 1e-5 * expected.abs().max()
    assert torch.equal(x, before)


@pytest.mark.parametrize("change", ["load", "train"])
def test_a_frozen_layer_follows_its_weights(change):
    torch.manual_seed(0)
    layer, x = FastConv(PeriodicConv(16, 16)).requires_grad_(False), torch.randn(1, 16, 8, 8)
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
    assert torch.equal(ToBlocks()(x), pixel_unshuffle(x, 4))
    assert torch.equal(FromBlocks()(pixel_unshuffle(x, 4)), x)


def test_the_fast_padding_is_circular_padding(rng):
    x = torch.randn(2, 3, 1, 4, generator=rng, dtype=torch.float64, requires_grad=True)
    assert torch.equal(Wrap.apply(x), pad(x, (1, 1, 1, 1), "circular"))
    assert torch.autograd.gradcheck(Wrap.apply, x)


def test_the_compact_network_keeps_its_answers_and_the_names_of_its_weights(rng):
    denoiser, x = image_denoiser("compact", 2), torch.randn(2, 2, 32, 64, generator=rng)
    for weight in denoiser.parameters():
        weight += 0.02 * torch.randn(weight.shape, generator=rng)
    expected, names = denoiser(x, 10), list(denoiser.state_dict())
    twin = fast(denoiser)
    assert any(isinstance(layer, FastResidual) for layer in twin.modules())
    assert list(twin.state_dict()) == names
    torch.testing.assert_close(twin(x, 10), expected, atol=1e-4, rtol=0)
