import pytest
import torch

from eqflow_core.data import Creature, Scenes, draw_target
from eqflow_core.metrics.tracks import advance, track

FIREFLY = Creature.from_rgba(draw_target("firefly"))
TIME = torch.arange(40.0)


def film_of(poses, size):
    frames, count = poses.shape[:2]
    canvas = torch.arange(frames).repeat_interleave(count)
    return Scenes(FIREFLY, poses.flatten(0, 1), canvas, frames, size).images()


def test_tracks_and_headings_run_on_across_the_edges(rng):
    swimmer = torch.stack([50 + 3 * TIME, 10 + 0 * TIME, 0 * TIME + 0.1], 1)
    spinner = torch.stack([30 - 2.5 * TIME, 42 + 0 * TIME, 3 + 0.4 * TIME], 1)
    truth = torch.stack([swimmer, spinner], 1)
    film = film_of(truth, 64)
    tracks = track(FIREFLY, film + 0.03 * torch.randn(film.shape, generator=rng))
    torch.testing.assert_close(
        tracks.poses[:, tracks.poses[0, :, 1].argsort()], truth, atol=0.1, rtol=0
    )
    assert tracks.survived().tolist() == [True, True]
    assert sorted(tracks.turns().tolist()) == pytest.approx(
        [0, 0.4 * 39 / (2 * torch.pi)], abs=0.02
    )


def test_vanishing_losing_a_head_and_being_replaced_are_not_survival():
    poses = torch.tensor([[16.0, 16, 0], [48, 16, 0], [16, 48, 0]]).repeat(6, 1, 1)
    film = film_of(poses, 64)
    film[3:, :, :32, 20:32] = 1
    film[3:, :, :32, 32:] = 1
    film[4:, :, 32:, 32:] = film[4:, :, 32:, :32]
    tracks = track(FIREFLY, film)
    assert tracks.survived().sum() == 1 and len(tracks.survived()) == 3
    assert tracks.counts().tolist() == [3, 3, 3, 1, 2, 2]


@pytest.mark.parametrize(("gap", "survives"), [(3, True), (4, False)])
def test_a_track_outlasts_a_short_gap_only(gap, survives):
    film = film_of(torch.tensor([[16.0, 16, 0]]).repeat(8, 1, 1), 32)
    film[2 : 2 + gap] = 1
    assert track(FIREFLY, film).survived().tolist() == [survives]


def test_an_empty_film_has_no_tracks():
    assert track(FIREFLY, torch.ones(3, 3, 32, 32)).whole().shape == (3, 0, 3)


def test_advance_is_the_arc_length_forwards_and_ignores_sliding_sideways():
    angle = 0.1 * TIME
    circle = torch.stack([10 * angle.sin(), -10 * angle.cos(), angle], 1)
    poses = torch.stack(
        [circle + torch.tensor([0, 0, turn * torch.pi / 2]) for turn in range(3)], 1
    )
    assert advance(poses).tolist() == pytest.approx([39, 0, -39], abs=0.02)
