import pytest
import torch
from torch.testing import assert_close

from eqflow_core.dynamics import ImageLangevin, record
from eqflow_core.flow import GaussianFlow, along_data, train_flows
from eqflow_core.metrics import change_similarity, twin_exponent
from eqflow_core.runtime import generator
from eqflow_core.training import Recipe


@pytest.mark.parametrize("channels", [2, 3, 5])
@pytest.mark.parametrize("alpha", [1.0, 0.9, 0.0])
def test_it_preserves_its_gaussian_and_turns_at_omega(rng, channels, alpha):
    pixels = torch.randn(channels, channels, generator=rng) @ torch.randn(
        channels, 256, generator=rng
    )
    A = GaussianFlow.fit(pixels.view(1, -1, 16, 16) + 3, 0.7, alpha).matrix
    C = alpha * pixels.cov(correction=0) + (1 - alpha) * torch.eye(channels)
    assert_close(A @ C + C @ A.T, 0 * C, atol=1e-4, rtol=0)
    assert torch.linalg.eigvals(A).imag.max() == pytest.approx(0.7, abs=1e-4)


@pytest.mark.parametrize("lag", [0.3, 1.5])
def test_turning_the_colours_of_a_sine_wave_shifts_it(lag):
    def wave(shift):
        place = torch.linspace(0, 2 * torch.pi, 33)[:-1] - shift
        return torch.stack([2 + place.cos(), 0.3 * (place + lag).cos()]).view(1, 2, 1, 32)

    assert_close(
        GaussianFlow.fit(wave(0))(wave(0)), (wave(0.01) - wave(-0.01)) / 0.02, atol=1e-3, rtol=0
    )


@pytest.mark.parametrize("copies", [1, 3])
def test_one_colour_is_refused(rng, copies):
    with pytest.raises(ValueError, match="needs two"):
        GaussianFlow.fit(torch.rand(2, 1, 8, 8, generator=rng).repeat(1, copies, 1, 1))


def test_a_linear_denoiser_applies_its_gain_twice_whatever_the_batch(rng):
    x, gain = torch.randn(3, 2, 4, 4, generator=rng), torch.tensor([0.5, 1.0]).view(2, 1, 1)
    assert_close(
        along_data(torch.sin, lambda z: gain * z, 0.81, x, rng),
        0.81 * gain**2 * x.sin(),
        atol=1e-4,
        rtol=0,
    )
    whole, first = (along_data(torch.sin, torch.tanh, 0.9, z, generator(0)) for z in (x, x[:1]))
    assert_close(whole[:1], first)


@pytest.mark.parametrize("stepping", ["heun", "exponential"])
def test_both_steps_follow_a_flow_at_the_denoised_image(stepping):
    turn = GaussianFlow(torch.zeros(2), torch.tensor([[0.0, -1.0], [1.0, 0.0]]))
    sde = ImageLangevin(lambda x: 2 * x, 0.5, torch.zeros(2, 2, 1, 1), 0.0, turn)
    start = torch.tensor([1.0, 0.0]).view(1, 2, 1, 1)
    end = record(sde.step(stepping, 0.005, generator(0)), start, 100)[-1]
    assert_close(end.flatten(), torch.tensor([0.5403, 0.8415]), atol=1e-3, rtol=0)


def test_table_2_s_measure_keeps_the_better_sign():
    x = torch.tensor([1.0, 0.0]).view(1, 2, 1, 1)
    for sign in (1, -1):
        true = sign * x.flip(1)
        assert change_similarity(torch.zeros_like, 0.5, x, true, eta=0, steps=2) > 0.999
    assert change_similarity(torch.zeros_like, 0.5, x, x, eta=0, steps=2) < 0.02


def test_the_authors_estimator_gives_a_linear_rate_and_nan_if_all_escape():
    def estimate(rate):
        return twin_exponent(lambda x: rate * x, 3, generator(0), window=5, pairs=4, most_starts=8)

    assert estimate(-0.2).exponent == pytest.approx(-0.2, abs=1e-4)
    assert estimate(2).pairs == 0 and estimate(2).exponent.isnan()


@pytest.mark.parametrize("exact", [True, False])
def test_a_flow_of_another_width_trains_and_is_rebuilt_from_its_state(rng, exact):
    x = torch.randn(200, 2, generator=rng)
    narrow, losses = train_flows(
        x, torch.neg, 0.9, [0, 1], Recipe(60, 64, 0.02), exact=exact, width=5
    )
    assert narrow.w2.shape == (2, 5, 5) and (losses[-1] < losses[0]).all()
    assert_close(narrow.select(slice(1, 2))(x), narrow(x)[1:])
