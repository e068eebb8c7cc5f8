import copy

import pytest
import torch
from torch.nn.functional import scaled_dot_product_attention

from eqflow_companion.kernels.attention import attend
from eqflow_companion.kernels.unet import FastUNet
from eqflow_core.score import image_denoiser


def gap(a, b):
    return float(((a - b).norm() / b.norm()).detach())


@pytest.mark.parametrize(("half", "tolerance"), [(False, 1e-4), (True, 0.05)])
def test_the_twin_has_the_values_and_gradients_of_diffusers_unet(half, tolerance, rng):
    network = image_denoiser("unet", 3).network
    x, weights = torch.randn(2, 2, 3, 32, 48, generator=rng)
    levels, twin = torch.tensor([10, 70]), FastUNet(network, half)
    assert gap(twin(x, levels), network(x, levels)) < tolerance

    def gradient(model):
        parts = torch.autograd.grad(model(x, levels), list(network.parameters()), weights)
        return torch.cat([part.flatten() for part in parts])

    network.requires_grad_(True)
    assert gap(gradient(twin), gradient(network)) < tolerance


def test_a_frozen_twin_follows_its_weights(rng):
    network, level = image_denoiser("unet", 2).network, torch.tensor(10)
    twin, x = FastUNet(network, half=False), torch.randn(1, 2, 12, 20, generator=rng)
    before = twin(x, level)
    network.load_state_dict(image_denoiser("unet", 2, seed=1).network.state_dict())
    assert gap(twin(x, level), network(x, level)) < 1e-4 < gap(before, network(x, level))


def test_a_copy_of_a_twin_follows_its_own_weights(rng):
    twin, level = FastUNet(image_denoiser("unet", 2).network, half=False), torch.tensor(10)
    before = twin(x := torch.randn(1, 2, 16, 16, generator=rng), level)
    other, network = copy.deepcopy(twin), image_denoiser("unet", 2, seed=1).network
    other.load_state_dict(network.state_dict())
    assert gap(other(x, level), network(x, level)) < 1e-4
    assert torch.equal(twin(x, level), before)


@pytest.mark.parametrize("sharp", [[], [1]])
def test_attention_holds_where_exponentials_would_overflow(sharp, rng):
    queries, keys, values = torch.randn(3, 2, 3, 304, 8, generator=rng)
    queries[:, sharp] *= 100
    inputs = [each.requires_grad_() for each in (queries, keys, values)]
    ours, plain = attend(*inputs), scaled_dot_product_attention(*inputs)
    assert gap(ours, plain) < 1e-4
    gradients = (torch.autograd.grad(each.square().sum(), inputs) for each in (ours, plain))
    assert all(gap(*pair) < 1e-3 for pair in zip(*gradients, strict=True))
