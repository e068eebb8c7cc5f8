import math

import pytest

from eqflow_companion.protocols.drawings import paper_creature
from eqflow_core.data import scatter
from eqflow_core.metrics import track

SIZES = {"firefly": (23.5, 11), "taiji": (22, 22), "blue_dot": (13, 13), "blue_red_dots": (28, 14)}


@pytest.mark.parametrize(("name", "size"), SIZES.items())
def test_a_creature_has_its_size_and_is_tracked_in_its_own_body_lengths(name, size, rng):
    creature = paper_creature(name)
    solid = creature.sprite[3] > 0.5
    assert [solid.any(axis).sum() / 4 for axis in (1, 0)] == pytest.approx(size, abs=0.6)
    scenes = scatter(creature, 1, 128, rng, copies=10)
    tracks = track(creature, scenes.images())
    assert 6 <= len(scenes.poses) == tracks.counts()[0] <= 10 and tracks.body == size[0]


def test_the_blue_dot_has_the_ink_of_a_disc_shaded_evenly_from_white_to_cyan():
    exact = math.pi * 6.5**2 * (1 / 4 + 1 / 16) * (0.8**2 + 0.24**2 + 0.14**2)
    assert paper_creature("blue_dot").energy == pytest.approx(0.92 * exact, rel=0.03)  # blurred
