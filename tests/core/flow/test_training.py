import math

import pytest
import torch

from eqflow_core.flow import FlowNetwork, train_flows
from eqflow_core.metrics import similarity
from eqflow_core.training import Recipe

SHORT = Recipe(5, 32, 0.01)


def score(x):
    return -x


@pytest.fixture
def points(rng):
    return torch.randn(4_000, 2, generator=rng)


@pytest.mark.parametrize("exact", [True, False])
def test_the_flow_of_a_round_gaussian_is_a_normalised_rotation(points, exact):
    flows, losses = train_flows(points, score, 0.9, [0], Recipe(600, 256, 0.04), exact=exact)
    v, rotation = flows(points), points.flip(1) * torch.tensor([-1, 1])
    assert similarity(v, rotation[None]).min() > 0.97
    assert losses[-20:].mean() < losses[0].mean() / 20
    assert v.mean(1).abs().max() < 0.1
    assert (v.std(1) - 1).abs().max() < 0.1


@pytest.mark.parametrize("exact", [True, False])
def test_a_model_does_not_depend_on_its_stack(points, exact):
    together, _ = train_flows(points, score, 0.9, [3, 4, 5], SHORT, exact=exact)
    alone, _ = train_flows(points, score, 0.9, [4], SHORT, exact=exact)
    assert similarity(together(points), alone(points))[1] > 0.9999
    assert similarity(together(points), alone(points))[0] < 0.99


def test_stacks_join_and_split(points):
    a, b = FlowNetwork(2, [0]), FlowNetwork(2, [1, 2])
    joined = FlowNetwork.from_state(a.state_dict(), b.state_dict())
    torch.testing.assert_close(joined(points), torch.cat([a(points), b(points)]))
    torch.testing.assert_close(joined.select(slice(1, 3))(points), b(points))


@pytest.mark.parametrize(("k", "exact"), [(0, True), (2.5, False), (math.inf, False)])
def test_impossible_probe_counts_are_refused(points, k, exact):
    with pytest.raises(ValueError, match="k must be"):
        train_flows(points, score, 0.9, [0], SHORT, k, exact)


def test_a_diverging_loss_stops_training(points):
    with pytest.raises(FloatingPointError, match="not finite at step 0"):
        train_flows(points, lambda x: x / 0, 0.9, [0], SHORT)
