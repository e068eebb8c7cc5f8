"""Every function takes arrays, float64 and integers, or says what it needs."""

import hashlib
import math

import numpy as np
import pytest
import torch

from eqflow_core import data, dynamics, flow, metrics, score
from eqflow_core.runtime import derive_seed, generator
from eqflow_core.training import ImageTraining, Recipe

SHORT = Recipe(2, 4, 0.01)
COMPACT = ImageTraining("compact", SHORT)
POINTS = torch.randint(-3, 4, (6, 3), generator=generator(0)).float()
IMAGES = torch.randint(2, (2, 2, 8, 8), generator=generator(0)).float()
TURN = torch.tensor([[0.0, -1.0], [1.0, 0.0]])[..., None, None]
SKEW = torch.tensor([[0.0, -1.0, 0.0], [1.0, 0.0, 2.0], [0.0, -2.0, 0.0]])
MAZE, FLOWS, DENOISER = data.PRESETS["maze"], flow.FlowNetwork(3, [0]), score.point_denoiser(3)
FLOWS.eval()


def sde(kernel=TURN / 2):
    return dynamics.ImageLangevin(torch.tanh, 0.5, kernel, 0.0)


def langevin(x):
    return dynamics.langevin(torch.sin, torch.neg, 0.0, 0.1, generator(0))(x)


# These read their data once, and so can afford to look for NaN.
ON_DATA = {
    "trajectory": (lambda x: dynamics.trajectory(torch.neg, x, 0.1, 3), POINTS),
    "record": (lambda x: dynamics.record(langevin, x, 3), POINTS),
    "moving_average": (lambda x: dynamics.moving_average(langevin, x, 3, 0.5), POINTS),
    "ImageLangevin": (lambda k: sde(k).exponential(0.1, generator(0))(IMAGES), TURN),
    "residual": (lambda x: flow.residual(FLOWS.select(slice(1)), torch.neg, x[None]), POINTS),
    "skew_field": (lambda m: flow.skew_field(m, torch.sin)(POINTS), SKEW),
    "train_flows": (lambda x: flow.train_flows(x, torch.neg, 0.9, [0], SHORT)[1], POINTS),
    "train_point_denoiser": (lambda x: score.train_point_denoiser(x, SHORT)(x, 5), POINTS),
    "train_image_denoiser": (lambda x: score.train_image_denoiser(x, COMPACT)(x, 10), IMAGES),
    "spectral_denoiser": (lambda x: score.spectral_denoiser(x, 0.9)(x), IMAGES),
    "GaussianMixture": (lambda x: score.GaussianMixture(x, 2.0).score(x), POINTS),
    "advance": (lambda x: MAZE.advance(x, 2), IMAGES),
    "died_out": (data.died_out, IMAGES),
    "cosine": (lambda x: metrics.cosine(x, POINTS), POINTS),
    "paired_cosine": (lambda x: metrics.paired_cosine(POINTS + 1, x), POINTS),
    "self_similarity": (metrics.self_similarity, POINTS),
    "mmd_squared": (lambda x: metrics.mmd_squared(POINTS + 1, x), POINTS),
    "power_spectrum": (metrics.power_spectrum, IMAGES),
    "quantiles": (metrics.quantiles, POINTS),
    "lyapunov": (lambda x: metrics.lyapunov(torch.neg, x, 0.1, 2, 3, generator(0), 0.5), POINTS),
}
ON_STATES = {
    "rk4_step": (lambda x: dynamics.rk4_step(lambda y: y @ SKEW.to(y) / 2, x, 0.1), POINTS),
    "moving_averages": (lambda x: list(dynamics.moving_averages(x, 0.5))[-1], POINTS),
    "drift": (sde().drift, IMAGES),
    "exponential": (lambda x: sde().exponential(0.1, generator(0))(x), IMAGES),
    "FlowNetwork": (FLOWS, POINTS),
    "expected_loss": (lambda x: flow.expected_loss(FLOWS, x, -x, 1), POINTS[None]),
    "hutchinson_loss": (lambda x: flow.hutchinson_loss(FLOWS, x, -x, x[None]), POINTS[None]),
    "skew flow": (flow.skew_field(SKEW / 2, torch.neg), POINTS),
    "convolve": (lambda x: flow.convolve(TURN / 2, x), IMAGES),
    "dense_matrix": (lambda k: flow.dense_matrix(flow.skew_kernel(k), 2, 2), TURN),
    "score": (DENOISER.score(20), POINTS),
    "squared_error": (lambda x: DENOISER.squared_error(x, torch.tensor([9]), x), POINTS),
    "diffuse": (lambda x: score.Schedule.cosine().diffuse(x, x, 50), POINTS),
    "velocity": (MAZE.velocity, IMAGES),
    "lorenz_field": (data.lorenz_field, POINTS),
    "truth": (data.lorenz(1, 9).truth, POINTS),
}
FORMS = {
    "float64": torch.Tensor.double,
    "integers": torch.Tensor.long,
    "array": lambda x: np.flip(x.flip(0).double().numpy(), 0),  # with a negative stride
    "integer array": lambda x: x.int().numpy(),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ON_DATA | ON_STATES)
def test_the_form_of_the_numbers_does_not_change_the_answer(name):
    function, x = (ON_DATA | ON_STATES)[name]
    for form in FORMS.values():
        answer = function(form(x))
        torch.testing.assert_close(answer, function(x), check_dtype=False, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("name", ON_DATA)
@pytest.mark.parametrize("bad", [math.nan, -math.inf])
def test_a_missing_value_is_blamed_on_the_data(name, bad):
    function, x = ON_DATA[name]
    x = x.clone()
    x.view(-1)[1] = bad
    with pytest.raises(ValueError, match="NaN"):
        function(x)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: metrics.mmd_squared(POINTS, POINTS[:, :1]), r"\(\.\.\., m, 3\), not \(6, 1\)"),
        (lambda: metrics.paired_cosine(POINTS, POINTS[:1]), "cannot be compared"),
        (lambda: metrics.paired_cosine(POINTS, POINTS[:, :1]), "cannot be compared"),
        (lambda: metrics.cosine(POINTS[0], POINTS[0]), "stack of fields"),
        (lambda: metrics.power_spectrum(IMAGES[..., :4]), "h, h"),
        (lambda: metrics.separation(torch.neg, POINTS[0], 0.1, 1, generator(0)), "n, d"),
        (lambda: score.train_point_denoiser(POINTS[:, 0]), "n, d"),
        (lambda: score.train_point_denoiser(POINTS[:0]), "empty"),
        (lambda: score.train_image_denoiser(IMAGES[0], COMPACT), "n, c, h, h"),
        (lambda: score.train_image_denoiser(16 * IMAGES, COMPACT), r"\[-1, 1\].*\[0, 16\]"),
        (lambda: score.image_denoiser("compact", 2)(IMAGES[:, :1], 10), "n, 2, h, w"),
        (lambda: score.spectral_denoiser(IMAGES, 0.9)(IMAGES[:, :1]), "n, 2, 8, 8"),
        (lambda: score.GaussianMixture(POINTS, 1.0).score(POINTS[:, :1]), r"\.\.\., 3"),
        (lambda: DENOISER(POINTS[:, :2], 5), r"\.\.\., 3"),
        (lambda: DENOISER.score(0.2), r"schedule\.level"),
        (lambda: DENOISER(POINTS, 100), "below 100"),
        (lambda: FLOWS(POINTS[:, :2]), "n, 3"),
        (lambda: flow.expected_loss(FLOWS, POINTS[None], POINTS[None, :, :1], 1), "6, 3"),
        (lambda: flow.train_flows(POINTS, lambda x: x[:, :1], 0.9, [0]), "score's output"),
        (lambda: flow.train_flows(POINTS, torch.neg, 20, [0]), r"schedule\.alpha"),
        (lambda: dynamics.trajectory(flow.FlowNetwork(3, [0, 1]), POINTS, 0.1, 1), "m, n, d"),
        (lambda: sde().step("euler", 0.1, generator(0)), "Unknown stepping"),
        (lambda: data.lorenz_field(POINTS.T), r"\.\.\., 3"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_networks_answer_in_the_precision_of_the_question():
    assert FLOWS(POINTS.double()).dtype == DENOISER(POINTS.double(), 5).dtype == torch.float64


def test_a_map_of_integers_stays_one():
    assert dynamics.record(lambda x: x >> 1, np.array(8), 3).tolist() == [8, 4, 2, 1]


@pytest.mark.parametrize("seed", [np.int64(2), np.uint8(2), 2.0, torch.tensor(2)])
def test_equal_seeds_give_equal_streams_and_those_of_integers_are_as_released(seed):
    released = int.from_bytes(hashlib.sha256(b"(2, 'noise')").digest()[:7], "big")
    assert derive_seed(seed, np.str_("noise")) == derive_seed(2, "noise") == released


@pytest.mark.parametrize(
    "wrong", [{"steps": -1}, {"steps": 1.5}, {"batch": 0}, {"rate": -1}, {"decay": "linear"}]
)
def test_a_recipe_names_its_wrong_field(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        Recipe(**{"steps": 1, "batch": 1, "rate": 0.1} | wrong)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("size", [1e22, 1e30])
def test_training_on_huge_points_raises(exact, size, rng):
    points = size * torch.randn(64, 2, generator=rng)
    with pytest.raises(FloatingPointError, match="Standardise"):
        flow.train_flows(points, torch.zeros_like, 0.9, [0], Recipe(3, 64, 0.01), exact=exact)


def test_the_mmd_of_half_precision_is_that_of_single(rng):
    x, y = torch.randn(2, 2_000, 2, generator=rng).half()
    assert metrics.mmd_squared(x, y + 1) == metrics.mmd_squared(x.float(), (y + 1).float())


def test_a_strongly_stable_field_has_its_exponent(rng):
    x = torch.randn(3, 2, generator=rng).double()
    found = metrics.lyapunov(lambda x: 50 * (1 - x), x, 0.001, 2, 1_000, rng)
    assert found[-1].tolist() == pytest.approx([-50] * 3, rel=1e-3)


def test_several_flows_may_share_their_starts(rng):
    rates = torch.tensor([0.5, -1.0]).view(2, 1, 1)
    x = torch.randn(3, 2, generator=rng).double()
    found = metrics.lyapunov(lambda x: rates * x, x, 0.01, 2, 10, rng)
    assert found[-1, :, 0].tolist() == pytest.approx([0.5, -1], rel=1e-4)
    assert metrics.separation(lambda x: rates * x, x, 0.01, 4, rng).shape == (5, 2, 3)


def test_a_creature_is_made_alike_from_a_tensor():
    rgba = data.draw_target("firefly")
    sprites = (data.Creature.from_rgba(each).sprite for each in (rgba, torch.tensor(rgba)))
    assert torch.equal(*sprites)


def test_an_unstable_heun_step_is_refused_with_one_that_is_stable(rng):
    turn = torch.tensor([[0.0, -3.0], [3.0, 0.0]])[..., None, None]
    sde = dynamics.ImageLangevin(torch.zeros_like, 0.945, turn, eta=0.1)
    with pytest.raises(ValueError, match=r"unstable.*at most") as refusal:
        sde.heun(0.05, rng)
    step = sde.heun(float(str(refusal.value).split("at most ")[1].split(",")[0]), rng)
    assert dynamics.record(step, torch.zeros(1, 2, 4, 4), 1_000)[-1].abs().max() < 10
