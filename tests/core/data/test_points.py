import pytest
import torch

from eqflow_core import data


@pytest.mark.parametrize("sample", data.PLANAR.values())
def test_the_seed_decides_the_sample(sample):
    assert torch.equal(sample(100, seed=1), sample(100, seed=1))
    assert not torch.equal(sample(100, seed=1), sample(100, seed=2))


def test_two_gaussians_have_the_mixture_covariance():
    expected = torch.tensor([[1.25, 1.0], [1.0, 1.25]])
    torch.testing.assert_close(data.two_gaussians().T.cov(), expected, atol=0.04, rtol=0)


def test_the_ring_is_uniform_by_area():
    squares = data.ring().square().sum(1).sort().values
    assert (squares - torch.linspace(1, 4, len(squares))).abs().max() < 0.05


def test_two_moons_are_standardised():
    x = data.two_moons()
    assert x.mean(0).abs().max() < 1e-5
    assert (x.std(0) - 1).abs().max() < 1e-3


def test_the_lorenz_field_vanishes_at_its_three_fixed_points():
    arm = 72**0.5
    fixed = torch.tensor([[0, 0, 0], [arm, arm, 27], [-arm, -arm, 27]], dtype=torch.float64)
    assert data.lorenz_field(fixed).abs().max() < 1e-12


def test_lorenz_snapshots_hold_no_order_and_their_truth_is_stationary():
    snapshots = data.lorenz(steps=3_000)
    x, v = snapshots.points, snapshots.truth(snapshots.points)
    assert (x[1:] * x[:-1]).mean(0).abs().max() < 0.03
    # The mean and the variance of a stationary distribution do not move.
    assert (v.mean(0) / v.std(0)).abs().max() < 0.03
    assert ((x * v).mean(0) / v.std(0)).abs().max() < 0.03
