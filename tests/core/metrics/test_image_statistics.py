import pytest
import torch

from eqflow_core.metrics import paired_cosine, power_spectrum, quantiles


def test_white_noise_has_a_flat_spectrum_at_its_variance(rng):
    spectrum = power_spectrum(2 * torch.randn(2_000, 16, 16, generator=rng))
    torch.testing.assert_close(spectrum, torch.full((8,), 4.0), atol=0.15, rtol=0)


def test_a_wave_has_all_its_power_at_its_wave_number():
    phase = 2 * torch.pi * torch.arange(32) / 32
    spectrum = power_spectrum(torch.sin(3 * phase[:, None] + 4 * phase))
    assert float(spectrum[5 - 1] / spectrum.sum()) == pytest.approx(1)


def test_the_quantiles_of_a_ramp():
    assert quantiles(torch.arange(100).flip(0), count=4).tolist() == [12, 37, 62, 87]


def test_paired_cosines_keep_their_sign():
    assert paired_cosine(torch.eye(2), torch.tensor([[-2.0, 0], [3, 4]])).tolist() == [-1, 0.8]
