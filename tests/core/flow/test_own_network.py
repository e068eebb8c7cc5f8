import math

import pytest
import torch
from torch import nn

from eqflow_core.flow import FlowNetwork, expected_loss, hutchinson_loss, residual, train_flows
from eqflow_core.metrics import similarity
from eqflow_core.runtime import seeded
from eqflow_core.training import Recipe

SHORT = Recipe(3, 16, 0.01)


def score(x):
    """Of a standard normal. It takes nothing but shape (n, 2)."""
    return -torch.mm(x, torch.eye(2).to(x))


@pytest.fixture
def points(rng):
    return torch.randn(4_000, 2, generator=rng)


@pytest.fixture
def module():
    with seeded(0):
        return nn.Sequential(nn.Linear(2, 8), nn.Tanh(), nn.Linear(8, 2))


@pytest.mark.parametrize(("exact", "k"), [(True, math.inf), (False, 10)])
def test_a_linear_module_learns_the_normalised_rotation(points, exact, k):
    with seeded(0):
        linear = nn.Linear(2, 2)
    flows, _ = train_flows(points, score, 1, [0], Recipe(150, 256, 0.05), k, exact, network=linear)
    v = flows(points)
    assert similarity(v, (points.flip(1) * torch.tensor([-1, 1]))[None]) > 0.99
    assert v.mean(1).abs().max() < 0.1 and (v.std(1) - 1).abs().max() < 0.1
    assert flows.network is linear and not v.requires_grad


def test_the_two_losses_of_a_module_agree_on_probes_along_the_axes(module, points):
    flows, x = FlowNetwork(2, [0], module.double()), points[None, :32].double()
    probes = 2**0.5 * torch.eye(2, dtype=torch.float64)[:, None, None].expand(2, *x.shape)
    losses = hutchinson_loss(flows, x, -x, probes), expected_loss(flows, x, -x, math.inf)
    torch.testing.assert_close(*losses)
    torch.testing.assert_close(*(torch.autograd.grad(loss, module[0].weight) for loss in losses))


def test_a_frozen_layer_stays_as_it_was(module, points):
    first, last = module[0].requires_grad_(False).weight.clone(), module[2].weight.clone()
    train_flows(points, score, 0.9, [0], SHORT, network=module)
    assert torch.equal(module[0].weight, first) and not torch.equal(module[2].weight, last)


@pytest.mark.parametrize(
    ("network", "seeds", "message"),
    [
        (nn.Linear(2, 2), [0, 1], "one model"),
        (nn.Linear(2, 1), [0], r"output must have shape \(16, 2\)"),
        (nn.Sequential(nn.Linear(2, 2), nn.BatchNorm1d(2)), [0], "BatchNorm"),
    ],
)
def test_a_module_that_cannot_work_is_refused(points, network, seeds, message):
    with pytest.raises(ValueError, match=message):
        train_flows(points, score, 0.9, seeds, SHORT, network=network)


def test_a_fresh_stack_trains_in_a_loop_of_ones_own(points):
    flows, x, losses = FlowNetwork(2, [0]), points[None, :256], []
    adam = torch.optim.Adam(flows.parameters(), 0.01)
    for _ in range(40):
        adam.zero_grad()
        losses.append(expected_loss(flows, x, score(x[0]), math.inf))
        losses[-1].backward()
        adam.step()
    assert losses[-1] < losses[0] / 5
    assert (flows(x).std(1) - 1).abs().max() < 0.2


def test_finished_flows_need_no_detach(points):
    trained, _ = train_flows(points, score, 0.9, [0, 1], SHORT)
    for flows in trained, FlowNetwork.from_state(FlowNetwork(2, [0, 1]).state_dict()):
        assert not flows(points).requires_grad
        assert not residual(flows, score, points[:8].view(2, 4, 2)).requires_grad


def test_the_residual_of_a_linear_field_has_its_closed_form_gradients(rng):
    matrix, x = torch.randn(3, 3, generator=rng), torch.randn(10, 3, generator=rng)
    residual(lambda y: y @ matrix.requires_grad_().T, torch.neg, x).sum().backward()
    torch.testing.assert_close(matrix.grad, len(x) * torch.eye(3) - x.T @ x)
    matrix = matrix.detach()
    residual(lambda y: y @ matrix.T + y**2, torch.neg, x.requires_grad_()).sum().backward()
    torch.testing.assert_close(x.grad, 2 - x @ (matrix + matrix.T) - 3 * x**2)


def test_recording_gradients_does_not_change_the_residual(points):
    flows = FlowNetwork(2, [0])
    with torch.no_grad():
        plain = residual(flows, score, points[None])
    assert torch.equal(residual(flows, score, points[None]), plain)
