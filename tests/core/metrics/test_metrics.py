import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from eqflow_core.data import lorenz_field
from eqflow_core.dynamics import trajectory
from eqflow_core.metrics import lyapunov, mmd_squared, self_similarity, separation, similarity
from eqflow_core.runtime import generator


@given(st.integers(2, 7), st.integers(2, 7), st.floats(0.2, 3), st.integers(0, 999))
def test_mmd_is_the_direct_sum(n, m, bandwidth, seed):
    x, y = torch.randn(n + m, 3, generator=generator(seed), dtype=torch.float64).split([n, m])

    def mean(a, b):
        pairs = [(p, q) for i, p in enumerate(a) for j, q in enumerate(b) if a is not b or i != j]
        return sum(math.exp(-(math.dist(p, q) ** 2) / (2 * bandwidth**2)) for p, q in pairs) / len(
            pairs
        )

    direct = mean(x, x) + mean(y, y) - 2 * mean(x, y)
    assert float(mmd_squared(x, y, bandwidth)) == pytest.approx(direct, abs=1e-12)


def test_mmd_is_unbiased_for_gaussians(rng):
    x, y = torch.randn(2, 4_000, 16, 1, generator=rng)
    exact = 2 / 3 * (1 - math.exp(-1 / 4.5))  # unit Gaussians one apart, bandwidth 0.5
    assert float(mmd_squared(x, y).mean()) == pytest.approx(0, abs=0.003)
    assert float(mmd_squared(x, y + 1).mean()) == pytest.approx(exact, abs=0.006)


def test_the_lorenz_exponent_is_0_906(rng):
    starts = torch.randn(200, 3, generator=rng, dtype=torch.float64)
    settled = trajectory(lorenz_field, starts, 0.01, 4_000, 4_000)[-1]
    running = lyapunov(lorenz_field, settled, 0.01, 120, 100, rng)
    after_alignment = (120 * running[-1] - 10 * running[9]) / 110
    assert float(after_alignment.mean()) == pytest.approx(0.906, abs=0.01)


def test_renormalisation_outlasts_overflow(rng):
    rates, origin = torch.tensor([2.0, -1.0]), torch.zeros(1, 2, dtype=torch.float64)
    running = lyapunov(lambda x: rates * x, origin, 0.1, 500, 10, rng)
    assert float(running[-1]) == pytest.approx(2, abs=0.01)


def test_an_orbit_that_leaves_the_bounds_is_dropped(rng):
    starts = torch.tensor([[0.0], [1.0]], dtype=torch.float64)
    running = lyapunov(lambda x: x, starts, 0.1, 3, 10, rng, bound=4)
    assert running.isnan().tolist() == [[False, False], [False, True], [False, True]]


def test_an_orbit_that_overflows_is_nan_and_spares_the_rest(rng):
    starts = torch.tensor([[0.0], [9.0]], dtype=torch.float64)
    assert lyapunov(lambda x: x**3, starts, 0.1, 3, 10, rng)[-1].isnan().tolist() == [False, True]


def test_separation_under_a_linear_flow_is_exponential(rng):
    gaps = separation(lambda x: x, torch.ones(3, 2, dtype=torch.float64), 0.01, 100, rng)
    torch.testing.assert_close(
        gaps[-1], torch.full_like(gaps[-1], 1e-5 * math.e), atol=0, rtol=1e-6
    )


def test_float32_is_refused(rng):
    with pytest.raises(ValueError, match="float64"):
        lyapunov(torch.neg, torch.zeros(1, 2), 0.1, 1, 1, rng)


@given(st.floats(-math.pi, math.pi), st.floats(1e-20, 1e20))
def test_similarity_is_the_unsigned_cosine_at_any_scale(angle, scale):
    turned = scale * torch.tensor([[math.cos(angle), math.sin(angle)]], dtype=torch.float64)
    value = similarity(torch.tensor([[1.0, 0.0]]), turned)
    assert float(value) == pytest.approx(abs(math.cos(angle)), abs=1e-12)


def test_self_similarity_leaves_out_each_field_against_itself():
    assert self_similarity(torch.eye(3)).tolist() == [0, 0, 0]


def test_a_wide_gap_in_float32_gives_the_same_exponent():
    def estimate(starts, gap):
        return lyapunov(torch.sin, starts, 0.1, 50, 10, generator(0), gap)[-1].float()

    starts = torch.tensor([[3.0]])
    torch.testing.assert_close(
        estimate(starts, 1e-3), estimate(starts.double(), 1e-7), atol=2e-3, rtol=0
    )
