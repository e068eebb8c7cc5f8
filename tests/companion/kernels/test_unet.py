import copy

import numpy as np
import pytest
import torch
from torch.nn.functional import scaled_dot_product_attention

from eqflow_companion.kernels.attention import attend, attend_back
from eqflow_companion.kernels.products import correlate, project
from eqflow_companion.kernels.unet import FastUNet
from eqflow_core.score import image_denoiser

pytestmark = pytest.mark.xdist_group("kernels")  # so that one process compiles them


def gap(a, b):
    return float(((a - b).norm() / b.norm()).detach())


@pytest.fixture
def network(rng):
    """Norms begin as the identity, which would hide a slip in their weights."""
    network = image_denoiser("unet", 3).network
    for weight in network.parameters():
        weight += 0.2 * torch.randn(weight.shape, generator=rng) * (weight.ndim == 1)
    return network


# One band of rows or several, a last band that is short, and a row of tiles that fills a band
@pytest.mark.parametrize("sides", [(16, 16), (80, 48), (16, 144)])
def test_the_twin_has_the_values_and_gradients_of_diffusers_unet(network, sides, rng):
    x, weights = torch.randn(2, 2, 3, *sides, generator=rng)
    levels, twin = torch.tensor([10, 70]), FastUNet(network)
    assert gap(twin(x, levels), network(x, levels)) < 1e-4
    inputs = {"x": x.requires_grad_()} | dict(network.requires_grad_(True).named_parameters())
    del inputs["unet.mid_block.attentions.0.to_k.bias"]  # no attention depends on it
    ours, plain = (
        torch.autograd.grad(model(x, levels), list(inputs.values()), weights)
        for model in (twin, network)
    )
    assert {
        name for name, *pair in zip(inputs, ours, plain, strict=True) if not gap(*pair) < 1e-3
    } == set()


def test_a_frozen_twin_gives_the_gradient_of_its_input(network, rng):
    x, level = torch.randn(1, 3, 16, 32, generator=rng).requires_grad_(), torch.tensor(10)
    ours, plain = (
        torch.autograd.grad(model(x, level).square().sum(), x)[0]
        for model in (FastUNet(network), network)
    )
    assert gap(ours, plain) < 1e-4


def test_threads_change_nothing(network, rng, monkeypatch):
    twin, x = FastUNet(network.requires_grad_(True)), torch.randn(5, 3, 16, 16, generator=rng)

    def gradients(threads):
        monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
        return torch.autograd.grad(twin(x, torch.arange(5)).square().sum(), twin.weights)

    assert all(map(torch.equal, gradients(1), gradients(3)))


def test_a_twin_follows_a_fused_optimiser(network, rng):
    twin, level = FastUNet(network), torch.tensor(10)
    before = twin(x := torch.randn(1, 3, 16, 16, generator=rng), level)
    adam = torch.optim.Adam(network.requires_grad_(True).parameters(), fused=True)
    for _ in range(2):
        twin(x, level).square().mean().backward()
        adam.step()
    network.requires_grad_(False)
    assert gap(twin(x, level), network(x, level)) < 1e-4 < gap(before, network(x, level))


def test_what_the_loops_cannot_take_goes_to_diffusers(network, rng):
    twin, level = FastUNet(network), torch.tensor(10)
    x = torch.randn(1, 3, 12, 20, generator=rng)
    assert torch.equal(twin(x, level), network(x, level))
    with pytest.raises(ValueError, match="n, 3, h, w"):
        twin(torch.zeros(1, 2, 16, 16), level)


def test_a_frozen_twin_follows_its_weights(rng):
    network, level = image_denoiser("unet", 2).network, torch.tensor(10)
    twin, x = FastUNet(network), torch.randn(1, 2, 16, 32, generator=rng)
    before = twin(x, level)
    network.load_state_dict(image_denoiser("unet", 2, seed=1).network.state_dict())
    assert gap(twin(x, level), network(x, level)) < 1e-4 < gap(before, network(x, level))


def test_a_copy_of_a_twin_follows_its_own_weights(rng):
    twin, level = FastUNet(image_denoiser("unet", 2).network), torch.tensor(10)
    before = twin(x := torch.randn(1, 2, 16, 16, generator=rng), level)
    other, network = copy.deepcopy(twin), image_denoiser("unet", 2, seed=1).network
    other.network.load_state_dict(network.state_dict())
    assert gap(other(x, level), network(x, level)) < 1e-4
    assert torch.equal(twin(x, level), before)


@pytest.mark.parametrize(("inputs", "outputs"), [(16, 16), (32, 48), (48, 64)])
def test_small_products_are_numpys(inputs, outputs, rng):
    x, y, matrix = (
        torch.randn(shape, generator=rng).numpy()
        for shape in ((80, inputs), (80, outputs), (inputs, outputs))
    )
    expected = y + x @ matrix
    project(x.ravel(), matrix, y.ravel(), True)
    correlate(x.ravel(), y.ravel(), matrix)
    assert np.allclose(y, expected, atol=1e-4) and np.allclose(matrix, x.T @ y, atol=1e-3)


@pytest.mark.parametrize("sharp", [[], [1]])
def test_attention_holds_where_exponentials_would_overflow(sharp, rng):
    queries, keys, values, grad = torch.randn(4, 304, 3, 8, generator=rng)
    queries[:, sharp] *= 100
    given = tuple(each.flatten(1).numpy() for each in (queries, keys, values))
    mixed, *ours = (np.empty_like(given[0]) for _ in range(4))
    attend_back(given, mixed, attend(given, mixed), grad.flatten(1).numpy(), tuple(ours))
    inputs = [each.requires_grad_() for each in (queries, keys, values)]
    plain = scaled_dot_product_attention(*(each.transpose(0, 1) for each in inputs)).transpose(0, 1)
    assert gap(torch.from_numpy(mixed), plain.flatten(1)) < 1e-4
    for own, other in zip(ours, torch.autograd.grad(plain, inputs, grad), strict=True):
        assert gap(torch.from_numpy(own), other.flatten(1)) < 1e-3
