import math
import weakref

import pytest
import torch

from eqflow_core.dynamics import ImageLangevin, record
from eqflow_core.flow import dense_matrix, skew_kernel

ALPHA = 0.945
TURN = torch.tensor([[0.0, -1.0], [1.0, 0.0]])[..., None, None] / 2**0.5
DATA_VARIANCE = torch.tensor([0.3, 0.03])[:, None, None]
VARIANCE = ALPHA * DATA_VARIANCE + 1 - ALPHA
SCHEMES = ["heun", "exponential"]


def denoise(x):
    """The exact denoiser for independent Gaussian pixels."""
    return ALPHA**0.5 * DATA_VARIANCE / VARIANCE * x


@pytest.fixture(params=[0, 1], ids=["pointwise", "radius 1"])
def kernel(request, rng):
    wide = skew_kernel(torch.randn(2, 2, 3, 3, generator=rng))
    return wide / wide.norm() if request.param else TURN


@pytest.mark.parametrize("scheme", SCHEMES)
def test_both_schemes_settle_on_the_gaussian_at_the_papers_step(scheme, kernel, rng):
    step = getattr(ImageLangevin(denoise, ALPHA, kernel, 0.1), scheme)(0.01, rng)
    late = record(step, torch.zeros(16, 2, 16, 15), 1_500, 100)[6:]
    pixels = (late / VARIANCE.sqrt()).transpose(0, 2).flatten(1)
    torch.testing.assert_close(pixels.cov(), torch.eye(2), atol=0.04, rtol=0)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_without_noise_both_schemes_are_of_second_order(scheme, kernel, rng):
    x = torch.randn(1, 2, 4, 5, generator=rng, dtype=torch.float64)
    matrix = -dense_matrix(kernel.double(), 4, 5) / VARIANCE.expand(2, 4, 5).flatten()
    exact = torch.linalg.matrix_exp(0.2 * matrix) @ x.flatten()

    def error(steps):
        step = getattr(ImageLangevin(denoise, ALPHA, kernel, 0), scheme)(0.2 / steps, rng)
        return (record(step, x, steps)[-1].flatten() - exact).norm()

    assert math.log2(error(40) / error(80)) == pytest.approx(2, abs=0.15)


def test_the_exponential_step_is_stable_where_heun_is_not(rng):
    dynamics, x = ImageLangevin(denoise, ALPHA, 8 * TURN, 0.1), torch.zeros(4, 2, 8, 8)
    assert record(dynamics.exponential(0.05, rng), x, 400).abs().max() < 4
    with pytest.raises(ValueError, match="unstable"):
        record(dynamics.heun(0.05, rng), x, 400)


@pytest.mark.parametrize(("scheme", "calls"), [("heun", 100), ("exponential", 50)])
def test_a_run_counts_its_calls_and_holds_on_to_no_old_states(scheme, calls, rng):
    weight, seen, alive = torch.ones((), requires_grad=True), [], []

    def watched(x):
        seen.append(weakref.ref(x))
        alive.append(sum(reference() is not None for reference in seen))
        return weight * denoise(x)

    step = getattr(ImageLangevin(watched, ALPHA, TURN, 0.1), scheme)(0.01, rng)
    frames = record(step, torch.zeros(1, 2, 4, 4), 50, 25)
    assert (len(seen), len(frames), frames.requires_grad) == (calls, 3, False)
    assert max(alive) <= 3


def test_the_exponential_step_refuses_a_kernel_that_is_not_skew(rng):
    with pytest.raises(ValueError, match="Use heun"):
        ImageLangevin(denoise, ALPHA, TURN.abs(), 0.1).exponential(0.01, rng)
