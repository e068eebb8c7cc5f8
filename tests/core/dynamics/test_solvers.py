import math

import pytest
import torch

from eqflow_core.dynamics import langevin, moving_average, record, trajectory
from eqflow_core.runtime import generator

TURN = torch.tensor([[0.0, -1.0], [1.0, 0.0]], dtype=torch.float64)


def logistic(x):
    return x * (1 - x)


def order(solve):
    """The order of convergence on the logistic equation, from 0.1 to time 2."""
    start, exact = torch.tensor([0.1], dtype=torch.float64), 1 / (1 + 9 * math.exp(-2))
    coarse, fine = (abs(float(solve(start, 2 / n, n)[-1]) - exact) for n in (32, 64))
    return math.log2(coarse / fine)


def test_rk4_is_of_fourth_order():
    assert order(lambda x, dt, n: trajectory(logistic, x, dt, n)) == pytest.approx(4, abs=0.1)


def test_heun_without_noise_is_of_second_order(rng):
    def solve(x, dt, n):
        return record(langevin(logistic, torch.zeros_like, 0, dt, rng), x, n)

    assert order(solve) == pytest.approx(2, abs=0.1)


def test_heun_with_noise_is_of_second_weak_order():
    def variance_error(dt):
        step = langevin(torch.zeros_like, torch.neg, 1, dt, generator(0))
        steps = round(4 / dt)
        return (
            1 - math.exp(-8) - float(record(step, torch.zeros(2_000_000), steps, steps)[-1].var())
        )

    assert math.log2(variance_error(0.5) / variance_error(0.25)) == pytest.approx(2, abs=0.3)


def test_langevin_with_a_skew_flow_settles_on_the_gaussian(rng):
    covariance = torch.tensor([[1.0, 0.3], [0.3, 0.5]], dtype=torch.float64)
    precision = covariance.inverse()
    step = langevin(lambda x: -x @ precision @ TURN, lambda x: -x @ precision, 0.5, 0.05, rng)
    final = record(step, torch.full((20_000, 2), 3.0, dtype=torch.float64), 300, 300)[-1]
    torch.testing.assert_close(final.T.cov(), covariance, atol=0.03, rtol=0)
    assert final.mean(0).abs().max() < 0.03


def test_record_keeps_only_the_frames_asked_for():
    assert record(lambda x: x + 1, torch.zeros(()), 10, every=4).tolist() == [0, 4, 8]


def test_the_moving_average_of_a_ramp_lags_by_its_closed_form():
    average = moving_average(lambda x: x + 1, torch.zeros(()), 20, keep=0.9)
    assert float(average) == pytest.approx(20 - 9 * (1 - 0.9**20))


def test_a_blow_up_names_the_remedy():
    with pytest.raises(FloatingPointError, match="smaller step"):
        trajectory(lambda x: x**2, torch.ones(1), 1.0, 20)


def test_negative_diffusion_is_refused(rng):
    with pytest.raises(ValueError, match="eta >= 0"):
        langevin(torch.neg, torch.neg, -1, 0.1, rng)


def test_a_huge_state_is_still_finite():
    assert record(torch.abs, torch.full((9,), 3e38), 1).isfinite().all()
