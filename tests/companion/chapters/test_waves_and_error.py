from dataclasses import replace

import pytest
import torch

from eqflow_companion.chapters.waves_and_error import Scores
from eqflow_companion.profiles.study import Study
from eqflow_companion.profiles.table import LAPTOP


@pytest.mark.parametrize(("order", "reverses"), [([0, 1], -0.2), ([1, 0], 0.2)])
def test_forwardness_follows_the_better_sign(order, reverses):
    trials = {"cosine": torch.tensor([[0.3, -0.1]]), "forwardness": torch.tensor([[0.5, -0.2]])}
    found = Scores.of({name: each[:, order] for name, each in trials.items()})
    assert [float(each) for each in vars(found).values()] == pytest.approx([0.3, reverses, 0.5])


def test_longer_training_has_as_many_more_images_and_the_paper_profile_has_none():
    study = Study(replace(LAPTOP, waves_unets=(1, 4, 16)))
    sizes = [(h.training.recipe.steps, h.images) for _, h in study.all_unets("waves")]
    assert sizes[:3] == [(48_000, 4_096), (12_000, 1_024), (3_000, 256)]
    assert Study.open("paper").trainings("waves") == Study.open("paper").trainings("firefly") == [1]
    assert Study.open("quick").all_unets("waves") == []
