import math

import pytest
import torch

from eqflow_companion.experiments import flocks
from eqflow_companion.experiments.flock_measures import (
    Order,
    crowding,
    late_heading,
    scattered_poses,
    travel,
)
from eqflow_companion.store import films
from eqflow_companion.store.profiles import PAPER
from eqflow_core.data import BODY
from eqflow_core.metrics import Tracks


def tracks_of(poses, size=256):
    return Tracks(poses, torch.ones(poses.shape[:2]), size)


def test_the_authors_matrix_is_a_cross_product_of_unit_norm():
    axis, colour = torch.tensor([0.635, -0.733, 0.245]), torch.tensor([0.2, 0.5, -1.0])
    expected = torch.linalg.cross(axis / axis.norm(), colour) / 2**0.5
    torch.testing.assert_close(flocks.AUTHORS_K @ colour, expected)


def test_the_paper_profile_trains_as_the_authors_do():
    for training, steps in ((PAPER.pattern_unet, 11_600), (PAPER.creature_unet, 2_320)):
        recipe = training.recipe
        assert (recipe.steps, recipe.batch, recipe.warm_up) == (steps, 64, 500)
        assert training.largest_gradient == 1 and not (training.augment or training.focus)


def test_speed_and_advance_are_in_body_lengths_per_run_and_ignore_jitter(rng):
    poses = torch.zeros(81, 3, 3)
    poses[:, 0, 0] = torch.linspace(0, 5 * BODY, 81)  # head first
    poses[:, 1, 0] = torch.linspace(0, -2 * BODY, 81)  # tail first
    poses[:, 2, :2] = 0.3 * torch.randn(81, 2, generator=rng)
    speed, advance = travel(tracks_of(poses))
    assert speed.tolist() == pytest.approx([5, 2, 0], abs=0.25)
    assert advance.tolist() == pytest.approx([5, -2, 0], abs=0.25)


def test_polar_order_is_significant_for_a_flock_and_seldom_by_chance(rng):
    upwards = torch.tensor([0, 0, -math.pi / 2]).expand(1, 20, 3)
    assert tuple(vars(Order.of(tracks_of(upwards))).values()) == pytest.approx((20, 1, 90))
    assert late_heading(tracks_of(upwards.expand(4, 20, 3))) == pytest.approx(90)
    random = 2 * math.pi * torch.rand(400, 1, 20, 3, generator=rng)
    assert 8 < sum(Order.of(tracks_of(poses)).significant for poses in random) < 35


@pytest.mark.parametrize(("count", "order"), [(1, 0), (2, 0), (3, 1)])
def test_one_or_two_creatures_are_no_flock(count, order):
    assert Order.of(tracks_of(torch.zeros(1, count, 3))).of_flock == order


def test_crowding_sees_pairs_and_not_a_scattered_scene():
    scene = scattered_poses("blue_red_dots", 128)[:1, :12]
    excess, spread = crowding("blue_red_dots", tracks_of(scene, 128))
    assert excess.abs() < 3 * spread
    paired = torch.cat([scene[:, :6], scene[:, :6] + torch.tensor([BODY / 2, 0, 0])], 1)
    assert crowding("blue_red_dots", tracks_of(paired, 128))[0] > 2 * spread


def test_a_packed_film_keeps_its_frames_in_order():
    film = torch.linspace(0, 1, 5).view(5, 1, 1, 1).expand(5, 3, 32, 32)
    torch.testing.assert_close(films.unpack(films.pack(film)), film, atol=0.03, rtol=0)
