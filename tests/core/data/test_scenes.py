import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from eqflow_core.data import TARGETS, Creature, Scenes, detect, draw_target, scatter
from eqflow_core.data.creatures import headings
from eqflow_core.data.detection import likeness
from eqflow_core.data.scenes import SOLID, shortest

CREATURES = {name: Creature.from_rgba(draw_target(name)) for name in TARGETS}
FIREFLY = CREATURES["firefly"]


def alone(creature, *pose, size=32):
    return Scenes(creature, torch.tensor([pose]), torch.tensor([0]), 1, size)


@pytest.mark.parametrize("name", TARGETS)
def test_scattered_creatures_never_overlap_and_face_every_way(name, rng):
    scenes = scatter(CREATURES[name], 24, 96, rng)
    solid = (scenes.creature.patches(scenes.poses)[:, 3:] > SOLID).float()
    assert scenes.paste(solid).max() == 1
    assert 5 * 24 < len(scenes.poses) < 9 * 24  # of nine on each canvas, some find no room
    assert headings(scenes.poses).mean(0).norm() < 0.2


def test_a_creature_across_the_corner_is_the_same_creature_shifted():
    inside, corner = (alone(FIREFLY, x, x, 1.0).images() for x in (16.25, 0.25))
    torch.testing.assert_close(corner, inside.roll((16, 16), (2, 3)))


def test_the_fireflys_blue_head_points_along_its_heading():
    red, _, blue = alone(FIREFLY, 16.0, 16.0, torch.pi / 2).images()[0]
    assert blue[22, 16] > red[22, 16] and blue[12, 16] < red[12, 16]


def test_motion_is_the_derivative_of_the_scene_along_the_heading():
    scenes, step = alone(FIREFLY, 15.0, 17.0, 0.7), 0.2
    x, y = (step * headings(scenes.poses)[0]).tolist()
    ahead, behind = (alone(FIREFLY, 15 + s * x, 17 + s * y, 0.7).images() for s in (1, -1))
    assert ((ahead - behind) / (2 * step) - scenes.motion()).norm() < 0.03 * scenes.motion().norm()


def test_creatures_that_meet_head_on_stop_and_then_back_off():
    def speed(apart):
        poses = torch.tensor([[10.0, 32, 0], [10 + apart, 32, torch.pi]])
        pair = Scenes(FIREFLY, poses, torch.tensor([0, 0]), 1, 64)
        free = pair.subset(torch.tensor([0])).motion()[..., :12]  # the tail, clear of the other
        return (pair.motion()[..., :12] * free).sum() / free.square().sum()

    assert [speed(apart) for apart in (30, 21, 19)] == pytest.approx([1, 0, -1], abs=0.01)


@given(st.sampled_from(list(TARGETS)), st.floats(0, 32), st.floats(0, 32), st.floats(0, 6.28))
def test_detection_finds_any_pose_to_a_fraction_of_a_pixel(name, x, y, angle):
    scenes = alone(CREATURES[name], x, y, angle)
    (found,) = detect(scenes.creature, scenes.images()).poses
    error = shortest(found - scenes.poses[0], torch.tensor([32, 32, 2 * torch.pi]))
    assert error.abs().max() < 0.05


def test_detection_counts_a_crowd_and_finds_nothing_on_white(rng):
    scenes = scatter(CREATURES["taiji"], 8, 128, rng)
    assert torch.equal(
        detect(scenes.creature, scenes.images()).canvas.bincount(), scenes.canvas.bincount()
    )
    assert len(detect(FIREFLY, torch.ones(2, 3, 32, 32)).poses) == 0


@pytest.mark.parametrize("strength", [1.0, 0.7, 0.0])
def test_likeness_of_a_faded_creature(strength):
    scenes = alone(FIREFLY, 16.0, 16.0, 0.0)
    faded = 1 - strength * (1 - scenes.images())
    assert likeness(scenes, faded).item() == pytest.approx(1 - (1 - strength) ** 2, abs=0.01)


def test_a_canvas_too_small_is_refused(rng):
    with pytest.raises(ValueError, match="at least 24"):
        scatter(FIREFLY, 1, 16, rng)
