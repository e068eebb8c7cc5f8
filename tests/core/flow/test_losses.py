import math

import pytest
import torch

from eqflow_core.flow import FlowNetwork, expected_loss, hutchinson_loss, residual


@pytest.fixture
def network():
    return FlowNetwork(3, [0, 1]).double().requires_grad_()


@pytest.fixture
def x(rng):
    return torch.randn(2, 32, 3, generator=rng, dtype=torch.float64)


def gradient(loss, network):
    parts = torch.autograd.grad(loss.sum(), list(network.parameters()))
    return torch.cat([part.flatten() for part in parts])


def test_the_residual_of_a_linear_field_on_a_gaussian(rng):
    matrix, x = torch.randn(3, 3, generator=rng), torch.randn(10, 3, generator=rng)
    exact = matrix.trace() - (x @ matrix.T * x).sum(1)
    torch.testing.assert_close(residual(lambda y: y @ matrix.T, lambda y: -y, x), exact)


def test_the_carried_jacobian_is_that_of_autograd(network, x):
    raw, jacobian = network.raw_with_jacobian(x)
    reference = torch.autograd.functional.jacobian(lambda y: network.raw(y).sum((0, 1)), x)
    torch.testing.assert_close(raw, network.raw(x))
    torch.testing.assert_close(jacobian, reference.permute(1, 2, 0, 3))


@pytest.mark.parametrize("k", [1, 2])
def test_the_two_losses_agree_in_expectation(network, x, k):
    # These values have the normal's first five moments, so a mean over their grid is exact.
    values = 3**0.5 * torch.tensor([-1, 0, 0, 0, 0, 1], dtype=torch.float64)
    grid = torch.cartesian_prod(*[values] * 3 * k).view(-1, k, 3).transpose(0, 1)
    # Repeating the batch leaves its statistics alone and gives each copy its own probes.
    network, x = network.select(slice(1)).double().requires_grad_(), x[:1, :3]
    copies, probes = x.repeat(1, grid.shape[1], 1), grid.repeat_interleave(3, 1)[:, None]
    sampled = hutchinson_loss(network, copies, -copies, probes)
    exact = expected_loss(network, x, -x, k)
    torch.testing.assert_close(sampled, exact, rtol=1e-8, atol=0)
    assert (expected_loss(network, x, -x, math.inf) < 0.92 * exact).any()
    a, b = gradient(sampled, network), gradient(exact, network)
    assert (a - b).norm() / b.norm() < 1e-8


def test_probes_along_the_axes_give_the_exact_residual_and_gradient(network, x):
    probes = 3**0.5 * torch.eye(3, dtype=torch.float64)[:, None, None].expand(3, *x.shape)
    sampled, exact = (
        hutchinson_loss(network, x, -x, probes),
        expected_loss(network, x, -x, math.inf),
    )
    torch.testing.assert_close(sampled, exact)
    torch.testing.assert_close(gradient(sampled, network), gradient(exact, network))


def test_batch_statistics_are_constant_in_x(network, x):
    network.train()
    loss = expected_loss(network, x, -x, math.inf)  # the first batch sets the running statistics
    torch.testing.assert_close(loss, residual(network, lambda y: -y, x).square().mean(-1))


def test_batch_statistics_are_not_constant_in_the_weights(network, x):
    (of_bias,) = torch.autograd.grad(expected_loss(network, x, -x, 10).sum(), network.b3)
    assert of_bias.abs().max() < 1e-9  # a shift of the output is normalised away
