import pytest
import torch

from eqflow_companion.experiments.life import _effect
from eqflow_companion.experiments.species import Species
from eqflow_companion.store.study import Study
from eqflow_core.data import scatter


def test_a_run_can_start_from_a_scene():
    study = Study.open("laptop", from_scene=1)
    species = Species(study, "firefly")
    start = species.start(1, study.rng("test"))
    scene = scatter(species.creature, 1, study.settings.canvas, study.rng("test")).images()
    assert (species.denoise(study.rng("shifts"))(start) - scene).norm() < 0.2 * (1 - scene).norm()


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
