import pytest
import torch

from eqflow_core.data import PRESETS, final_states
from eqflow_core.score import generate, image_denoiser, spectral_denoiser, train_image_denoiser
from eqflow_core.training import ImageTraining, Recipe

NETWORKS = ["compact", "unet"]


@pytest.fixture(scope="module")
def images():
    return 2 * final_states(PRESETS["maze"], 24, size=16, steps=200) - 1


def test_the_unet_has_the_size_of_the_authors():
    assert sum(p.numel() for p in image_denoiser("unet", 2).parameters()) == 905_666


@pytest.mark.parametrize("name", NETWORKS)
def test_a_network_commutes_with_shifts_round_the_torus(name, rng):
    network = image_denoiser(name, 3).network
    for weight in network.parameters():
        weight += 0.02 * torch.randn(
            weight.shape, generator=rng
        )  # wakes the layers that start at 0
    x, level = torch.randn(2, 3, 24, 32, generator=rng), torch.tensor(10)
    shift = ((network.multiple, -2 * network.multiple), (2, 3))
    moved = network(x.roll(*shift), level)
    torch.testing.assert_close(moved, network(x, level).roll(*shift), atol=1e-4, rtol=0)


@pytest.mark.parametrize(("name", "advice"), [("compact", "32×48"), ("unet", "32×52")])
def test_a_grid_that_does_not_fit_is_refused_with_one_that_does(name, advice):
    with pytest.raises(ValueError, match=f"31×51. Use {advice}"):
        image_denoiser(name, 2)(torch.zeros(1, 2, 31, 51), 10)


def test_the_compact_network_refuses_other_noise_levels():
    with pytest.raises(ValueError, match="only noise level 10"):
        generate(image_denoiser("compact", 2), (1, 2, 8, 8))


@pytest.mark.parametrize("name", NETWORKS)
def test_training_removes_most_of_the_noise(name, images, rng):
    denoiser = train_image_denoiser(images[:16], ImageTraining(name, Recipe(80, 4, 3e-3)))
    clean = images[16:]
    noisy = denoiser.schedule.diffuse(clean, torch.randn(clean.shape, generator=rng), 10)
    assert (denoiser(noisy, 10) - clean).square().mean() < (noisy - clean).square().mean() / 3


def test_the_papers_model_trains_and_samples_repeatably(images):
    tiny = ImageTraining("unet", Recipe(3, 2, 1e-3), all_levels=True, augment=False)
    first, again = (train_image_denoiser(images, tiny) for _ in range(2))
    assert torch.equal(first(images, 50), again(images, 50))
    assert not torch.equal(first(images, 50), image_denoiser("unet", 2)(images, 50))
    samples = generate(first, (1, 2, 8, 8))
    assert samples.abs().max() <= 1.001 and samples.std() > 0


def test_the_spectral_denoiser_of_white_noise_shrinks_by_the_closed_form(rng):
    denoise = spectral_denoiser(0.5 * torch.randn(2_000, 2, 8, 8, generator=rng), alpha=0.8)
    x = torch.randn(1, 2, 8, 8, generator=rng)
    torch.testing.assert_close(denoise(x), 0.8**0.5 * 0.25 / 0.4 * x, atol=0.04, rtol=0)
