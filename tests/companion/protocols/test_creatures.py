import math
from dataclasses import replace

import pytest
import torch

from eqflow_companion import pretrained
from eqflow_companion.life.denoisers import template_denoiser
from eqflow_companion.profiles.study import Study
from eqflow_companion.profiles.table import PAPER
from eqflow_companion.protocols import LifeRun, Runs, cached, creature_runs
from eqflow_companion.protocols.creatures import (
    angle_to_colours,
    creature_tracks,
    drawn_axis,
    skew_matrices,
)
from eqflow_companion.protocols.drawings import paper_creature
from eqflow_companion.protocols.flocking import Flock, order_by_chance, travel, typical_gap
from eqflow_companion.store import films
from eqflow_core.data import BODY, Creature, scatter
from eqflow_core.metrics.tracks import Tracks, track
from eqflow_core.score import Denoiser, Schedule
from eqflow_core.score.images import IMAGE_ALPHA


def tracks_of(poses, size=256):
    return Tracks(poses, torch.ones(poses.shape[:2]), size)


def test_the_authors_matrix_is_a_cross_product_of_unit_norm():
    axis, colour = torch.tensor([0.635, -0.733, 0.245]), torch.tensor([0.2, 0.5, -1.0])
    expected = torch.linalg.cross(axis / axis.norm(), colour) / 2**0.5
    model = pretrained("firefly")
    torch.testing.assert_close(model.K @ colour, expected)
    assert torch.equal(
        skew_matrices(model, LifeRun(signs=(1, -1))), torch.stack([model.K, -model.K])
    )


def test_the_paper_profile_trains_as_the_authors_do():
    for how, steps in ((PAPER.pattern_unet, 11_600), (PAPER.creature_unet, 2_320)):
        training, recipe = how.training, how.training.recipe
        assert (recipe.steps, recipe.batch, recipe.warm_up) == (steps, 64, 500)
        assert training.largest_gradient == 1 and not (training.augment or training.focus)


def test_the_laptop_profile_has_waves_and_a_firefly_by_the_authors_recipe():
    assert Study.open().settings.unets["waves", "unet"] == PAPER.pattern_unet
    scenery, how = (
        Study.open().unet_data("firefly"),
        Study.open().settings.unets["firefly", "authors"],
    )
    assert how == PAPER.creature_unet and (how.images, scenery.side, scenery.copies) == (
        8_192,
        128,
        10,
    )


def test_a_denoiser_that_knows_the_drawing_reaches_the_floor(rng):
    scenery = Study.open().scenery("firefly", "authors")
    scenes = scatter(scenery.creature, 24, scenery.side, rng, scenery.copies)
    clean = (scenes.images() + 1) / 2
    noisy = clean + (1 / IMAGE_ALPHA - 1) ** 0.5 * torch.randn(clean.shape, generator=rng)
    estimate = (template_denoiser(scenes, alpha=1)(2 * noisy - 1) + 1) / 2
    # It has three numbers to find for each copy, so it lets noise through in that many directions.
    floor = 3 * len(scenes.poses) * (1 / IMAGE_ALPHA - 1) / clean.numel()
    assert (estimate - clean).square().mean() == pytest.approx(floor, rel=0.15)


def test_drawn_axes_are_spread_evenly_over_the_sphere():
    axes = torch.tensor([drawn_axis(0, index) for index in range(600)])
    torch.testing.assert_close(axes.norm(dim=1), torch.ones(600), atol=2e-3, rtol=0)
    torch.testing.assert_close(axes.T @ axes / 600, torch.eye(3) / 3, atol=0.04, rtol=0)


@pytest.mark.parametrize(("axis", "degrees"), [((0, 0, -2), 90), ((1, 3, 0), 0), ((1, 0, 1), 45)])
def test_an_axis_has_its_angle_to_the_plane_of_two_colours(axis, degrees):
    sprite = torch.zeros_like(paper_creature("firefly").sprite)
    sprite[0, :9], sprite[1, 9:] = 1, 1
    assert angle_to_colours(Creature(sprite), axis) == pytest.approx(degrees, abs=0.1)


def test_a_run_without_its_film_has_the_same_tracks():
    model = replace(pretrained("taiji", network="compact"), compiled=False)
    run = LifeRun(start="scene", side=48, steps=10, every=5)
    bare, filmed = (Runs.of(model, each(model, run)) for each in (creature_tracks, creature_runs))
    assert "film" not in bare.stored and bare.together.size == filmed.together.size == 48
    torch.testing.assert_close(bare.together.poses, filmed.together.poses, equal_nan=True)


def test_a_track_that_has_crossed_the_edge_is_still_at_its_creature():
    crossed = tracks_of(torch.tensor([[[130.0, -3.0, 0.0]]]), 128)
    assert typical_gap(torch.tensor([[2.0, 125.0 - BODY, 0.0]]), crossed, 0) == pytest.approx(1)


def test_an_empty_canvas_can_be_tracked_and_measured():
    tracks = track(paper_creature("firefly"), torch.ones(5, 3, 32, 32))
    assert len(travel(tracks)[0]) == Flock.of(tracks).count == tracks.counts().sum() == 0


def test_speed_and_advance_are_in_body_lengths_per_run_and_ignore_jitter(rng):
    poses = torch.zeros(81, 3, 3)
    poses[:, 0, 0] = torch.linspace(0, 5 * BODY, 81)  # head first
    poses[:, 1, 0] = torch.linspace(0, -2 * BODY, 81)  # tail first
    poses[:, 2, :2] = 0.3 * torch.randn(81, 2, generator=rng)
    speed, advance = travel(tracks_of(poses))
    assert speed.tolist() == pytest.approx([5, 2, 0], abs=0.25)
    assert advance.tolist() == pytest.approx([5, -2, 0], abs=0.25)


def test_a_flock_that_faces_up_has_full_order_at_ninety_degrees():
    upwards = Flock.of(tracks_of(torch.tensor([0, 0, -math.pi / 2]).expand(5, 20, 3)))
    assert (upwards.count, upwards.order, upwards.heading) == pytest.approx((20, 1, 90))
    assert upwards.is_aligned and upwards.is_large


@pytest.mark.parametrize("count", [3, 5, 8, 50])
def test_independent_headings_pass_the_level_of_chance_one_time_in_twenty(count, rng):
    orders = torch.exp(2j * math.pi * torch.rand(40_000, count, generator=rng)).mean(1).abs()
    assert (orders > order_by_chance(count)).float().mean() == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize("count", [0, 1, 2, 3])
def test_one_or_two_creatures_are_not_aligned_however_their_order_rounds(count):
    assert Flock(count, 0, 0, 1 + 1e-7, 0).is_aligned == (count > 2)


@pytest.mark.parametrize("frames", [5, 600])  # more than one WebP file can hold
def test_a_packed_film_keeps_its_frames_in_order(frames):
    film = torch.linspace(0, 1, frames).view(-1, 1, 1, 1).expand(-1, 3, 32, 32)
    torch.testing.assert_close(films.unpack(films.pack(film)), film, atol=0.03, rtol=0)


@pytest.mark.parametrize("network", ["unet", "compact"])
@pytest.mark.parametrize("stepping", ["heun", "exponential"])
def test_either_network_keeps_the_creatures_of_a_scene_under_either_step(network, stepping):
    model = replace(pretrained("taiji", network=network), compiled=False)
    run = LifeRun(start="scene", side=48, canvases=2, steps=10, every=5, stepping=stepping)
    for tracks in Runs.of(model, creature_runs(model, run)).tracks:
        first, *later = tracks.counts().tolist()
        assert first > 0 and later == [first, first]


def test_a_step_that_would_blow_up_is_refused_with_one_that_would_not():
    model = replace(pretrained("taiji", network="compact"), compiled=False)
    run = LifeRun(gamma=3, start="scene", side=32, steps=200)
    with pytest.raises(ValueError, match=r"unstable at gamma = 3.*at most 0\.0[12]") as refusal:
        cached(creature_runs, model, run)
    safe = replace(run, dt=float(str(refusal.value).split()[-5]))
    assert Runs.of(model, creature_runs(model, safe)).film.isfinite().all()


def test_a_run_that_goes_to_nan_raises_and_is_not_stored(tmp_path):
    class Broken(torch.nn.Module):
        version = 1

        def forward(self, x, level):
            return x.log()

    model = replace(pretrained("taiji"), network=Denoiser(Broken(), Schedule.linear(), "sample"))
    with pytest.raises(FloatingPointError, match="not finite by step 1"):
        cached(creature_runs, model, LifeRun(side=32, steps=25))
    assert not list(tmp_path.rglob("tracks-*.safetensors"))
