import pytest
import torch

from eqflow_companion.chapters.compact_life import _effect
from eqflow_companion.profiles.parameters import resolve


def test_from_scene_starts_every_run_from_a_scene():
    own = resolve("laptop", from_scene=1)
    assert own.life_run.start == own.compact_run.start == "scene"


@pytest.mark.parametrize(
    ("flowing", "still", "verdict"),
    [
        ([0.5, 0.6, 0.4], [0.0, 0.1, -0.1], "reproduced"),
        ([0.5, 0.6, 0.4], [0.5, 0.4, 0.6], "partly"),
        ([-0.5, -0.6, -0.4], [-1.0, -1.1, -0.9], "not reproduced"),
        ([0.5, torch.nan, torch.nan], [0.0, 0.1, -0.1], "not reproduced"),
    ],
)
def test_an_effect_must_beat_both_zero_and_the_runs_with_no_flow(flowing, still, verdict):
    assert _effect("x", "", torch.tensor(flowing), torch.tensor(still)).verdict == verdict
