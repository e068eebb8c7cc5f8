from dataclasses import replace

import pytest
import torch

from eqflow_companion.experiments.life import _effect
from eqflow_companion.experiments.species import Species
from eqflow_companion.store.profiles import PAPER
from eqflow_companion.store.study import Study
from eqflow_core.data import scatter
from eqflow_core.training import Recipe


def test_the_paper_profile_trains_the_unet_and_starts_from_uniform_noise():
    training = replace(PAPER.creature_training, recipe=Recipe(1, batch=1, rate=1e-3))
    small = replace(PAPER, creature_training=training, training_scenes=2, canvas=24)
    study = replace(Study.open("paper"), settings=replace(small, life_steps=25, life_seeds=2))
    species = Species(study, "taiji")
    runs = species.runs()["K"]
    assert species.denoiser.prediction == "v"
    assert len(runs.tracks) == 2 and runs.film.shape == (2, 3, 24, 24)


def test_a_run_can_start_from_a_scene():
    study = Study.open("laptop", from_scene=1)
    species = Species(study, "firefly")
    start = species.start(torch.zeros(1, 3, 3), study.rng("test"))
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
