import pytest
import torch

from eqflow_companion import pretrained
from eqflow_companion.life.denoisers import template_denoiser, unpinned
from eqflow_companion.life.motion import birth, designed_motion, joined, live, matched_skew
from eqflow_companion.protocols.gaussian_creatures import swimming_speed
from eqflow_companion.settings import LifeRun, Swim
from eqflow_core.data import TARGETS, Creature, Scenes, draw_target
from eqflow_core.data.scenes import random_poses
from eqflow_core.flow import random_skew
from eqflow_core.metrics.tracks import advance, track
from eqflow_core.score.images import IMAGE_ALPHA

FIREFLY = Creature.from_rgba(draw_target("firefly"))
DT = LifeRun.dt


def film_of(denoise, alpha, matrices, eta, x, steps, rng):
    frames = live(
        joined(denoise, alpha, matrices, eta), x.flatten(0, 1)[None], LifeRun(steps=steps), rng
    )
    return torch.cat(list(frames)).unflatten(1, (-1, 3))


def test_each_canvas_turns_by_its_own_matrix(rng):
    x, matrices = torch.randn(2, 3, 8, 8, generator=rng), random_skew(2, 3, rng)
    seen = []
    film_of(lambda z: seen.append(z) or 0 * z, 0.5, matrices, 0.0, x, 25, rng)
    expected = torch.linalg.matrix_exp(-25 * DT / 0.5 * matrices) @ x.flatten(2)
    torch.testing.assert_close(seen[-1].flatten(2), expected, atol=1e-4, rtol=0)


def test_unpinning_undoes_its_shifts_and_evens_out_a_pattern_fixed_to_the_grid(rng):
    x, grid = torch.randn(1, 3, 8, 8, generator=rng), torch.zeros(8, 8)
    grid[::4, ::4] = 1
    spun = unpinned(lambda z: z + grid, rng)
    assert (torch.stack([spun(x) - x for _ in range(800)]).mean(0) - 1 / 16).abs().max() < 0.04


def test_the_matched_matrix_is_skew_and_turns_all_of_a_fireflys_ink():
    matrix, ink = matched_skew(FIREFLY), FIREFLY.sprite[:3].flatten(1)
    torch.testing.assert_close(matrix, -matrix.T)
    assert matrix.norm() == pytest.approx(1)
    assert (matrix @ ink).norm() / ink.norm() == pytest.approx(0.5**0.5, abs=1e-3)


@pytest.mark.parametrize("sign", [1, -1, 0])
def test_a_biased_denoiser_drives_a_creature_at_the_speed_that_the_chapter_states(sign, rng):
    count, eta, steps, lead = 16, 0.1, 200, 0.03 if sign else 0.3
    scenes = Scenes(FIREFLY, random_poses(count, 24, rng), torch.arange(count), count, 24)
    denoise, x = template_denoiser(scenes, IMAGE_ALPHA, lead), IMAGE_ALPHA**0.5 * scenes.images()
    matrices = (sign * matched_skew(FIREFLY)).expand(count, 3, 3)
    film = film_of(denoise, IMAGE_ALPHA, matrices, eta, x, steps, rng)
    ahead = torch.cat([advance(track(FIREFLY, run).whole()) for run in film.unbind(1)])
    speed = lead / (1 - IMAGE_ALPHA) * (eta**2 + sign**2 / 2) / eta
    assert ahead.mean() == pytest.approx(speed * steps * DT, rel=0.3)


@pytest.mark.parametrize("name", TARGETS)
def test_shipped_creatures_arise_from_noise_outlast_a_flow_and_swim_head_first(name, rng):
    model = pretrained(name, network="compact")
    x, skew = birth(model.denoiser, 1, 96, rng)[-1], random_skew(1, 3, rng)
    stirred, swimming = (
        track(model.data.creature, film_of(denoise, IMAGE_ALPHA, matrix, 0.1, x, 200, rng)[:, 0])
        for denoise, matrix in (
            (unpinned(model.denoise, rng), skew),
            (designed_motion(model.denoiser, rng), 0 * skew),
        )
    )
    assert stirred.survived().sum() >= 4 and swimming.survived().sum() >= 4
    assert swimming.lengths_ahead().median() > 0.07


@pytest.mark.parametrize("name", ["firefly", "taiji"])
def test_a_creature_swims_at_the_speed_that_its_drawing_predicts(name):
    found = swimming_speed(Creature.from_rgba(draw_target(name)), None, Swim(steps=200, canvases=8))
    assert abs(found["measured"].mean() - found["predicted"]) < 0.2
    assert (found["predicted"] > 1) == (name == "firefly")
