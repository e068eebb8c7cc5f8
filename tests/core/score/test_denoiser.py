import pytest
import torch
from diffusers import DDPMScheduler

from eqflow_core.score import Denoiser, GaussianMixture, Schedule, generate, train_point_denoiser
from eqflow_core.training import Recipe

PREDICTIONS = ["epsilon", "v", "sample"]
MEAN, STD = 0.7, 0.5


class PerfectForGaussian(torch.nn.Module):
    """The best possible prediction for data drawn from N(MEAN, STD²)."""

    def __init__(self, schedule, prediction):
        super().__init__()
        self.schedule, self.prediction = schedule, prediction

    def forward(self, x, level):
        a, b = self.schedule.scales(level, x)
        surprise = (x - a * MEAN) / (a**2 * STD**2 + b**2)
        clean, noise = MEAN + a * STD**2 * surprise, b * surprise
        return {"epsilon": noise, "v": a * noise - b * clean, "sample": clean}[self.prediction]


def perfect(prediction):
    schedule = Schedule.cosine()
    return Denoiser(PerfectForGaussian(schedule, prediction), schedule, prediction)


@pytest.mark.parametrize("prediction", PREDICTIONS)
@pytest.mark.parametrize("level", [0, 19, 99])
def test_every_prediction_gives_the_score_of_a_gaussian(prediction, level, rng):
    denoiser, x = perfect(prediction), torch.randn(50, 2, generator=rng, dtype=torch.float64)
    alpha = denoiser.schedule.alpha(level)
    exact = -(x - alpha**0.5 * MEAN) / (alpha * STD**2 + 1 - alpha)
    torch.testing.assert_close(denoiser.score(level)(x), exact)


@pytest.mark.parametrize("prediction", PREDICTIONS)
def test_the_loss_of_a_perfect_model_is_the_posterior_variance(prediction, rng):
    denoiser, clean = perfect(prediction), MEAN + STD * torch.randn(100_000, 1, generator=rng)
    alpha = denoiser.schedule.alpha(40)
    variance = STD**2 * (1 - alpha) / (alpha * STD**2 + 1 - alpha)
    factor = {"epsilon": alpha / (1 - alpha), "v": 1 / (1 - alpha), "sample": 1}[prediction]
    noise = torch.randn(clean.shape, generator=rng)
    loss = denoiser.squared_error(clean, torch.full((len(clean),), 40), noise).mean()
    assert float(loss) == pytest.approx(factor * variance, rel=0.02)


@pytest.mark.parametrize("prediction", ["epsilon", "v"])
def test_training_learns_the_score_of_a_gaussian(prediction, rng):
    points = MEAN + STD * torch.randn(8_000, 2, generator=rng)
    denoiser = train_point_denoiser(points, Recipe(800, 512, 0.01), prediction)
    mixture = GaussianMixture(torch.full((1, 2), MEAN), STD).diffused(denoiser.schedule.alpha(19))
    exact = mixture.score(points)
    assert (denoiser.score(19)(points) - exact).norm() / exact.norm() < 0.12


def test_the_linear_schedule_and_v_prediction_are_those_of_diffusers(rng):
    theirs = DDPMScheduler(100, 1e-4, 0.1, prediction_type="v_prediction")
    ours = Denoiser(lambda x, level: x.flip(0), Schedule.linear(), "v", clip=True)
    clean, noise = torch.randn(2, 3, 2, 4, 4, generator=rng)
    levels = torch.tensor([1, 10, 99])
    torch.testing.assert_close(
        ours.schedule.diffuse(clean, noise, levels), theirs.add_noise(clean, noise, levels)
    )
    estimate = theirs.step(noise.flip(0), 10, noise).pred_original_sample
    torch.testing.assert_close(ours(noise, 10), estimate)


def test_reverse_diffusion_draws_from_the_data_distribution():
    samples = generate(perfect("epsilon"), (20_000, 1))
    assert float(samples.mean()) == pytest.approx(MEAN, abs=0.02)
    assert float(samples.std()) == pytest.approx(STD, rel=0.06)


def test_the_mixture_score_is_the_gradient_of_its_log_density(rng):
    centres, x = torch.randn(3, 2, generator=rng), torch.randn(9, 2, generator=rng)
    x.requires_grad_()
    log_density = (-(x[:, None] - centres).square().sum(-1) / (2 * 0.6**2)).logsumexp(1)
    (gradient,) = torch.autograd.grad(log_density.sum(), x)
    torch.testing.assert_close(GaussianMixture(centres, 0.6).score(x), gradient)


def test_a_time_outside_the_schedule_is_refused():
    with pytest.raises(ValueError, match="between 0 and 1"):
        Schedule.cosine().level(20)


@pytest.mark.parametrize("prediction", PREDICTIONS)
def test_a_stain_counts_as_noise_to_remove(prediction, rng):
    schedule, clean = Schedule.linear(), torch.randn(4, 3, generator=rng, dtype=torch.float64)
    seen = []

    def oracle(x, level):
        a, b = schedule.scales(level, x)
        seen.append(x)
        noise = (x - a * clean) / b
        return {"epsilon": noise, "v": a * noise - b * clean, "sample": clean}[prediction]

    loss = Denoiser(oracle, schedule, prediction).squared_error(
        clean, torch.tensor([10]), torch.randn(clean.shape, generator=rng), 50.0
    )
    assert loss.max() < 1e-20 and seen[0].min() > 40
