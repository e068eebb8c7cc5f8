from dataclasses import replace

import pytest
import torch

from eqflow_companion.experiments import pattern_fidelity, pattern_motion
from eqflow_companion.experiments.patterns import Pattern
from eqflow_companion.store.study import Study


@pytest.fixture
def waves():
    return Pattern(Study.open("smoke", image_eta=0.01), "waves")


def test_no_start_is_a_training_image(waves):
    training = waves.simulate(waves.study.settings.training_runs, "training")
    assert torch.cdist(waves.starts.flatten(1), training.flatten(1)).min() > 1


def test_the_protocol_recognises_the_true_change_and_its_reverse(waves):
    change = 500 * (waves.evolve(waves.starts, pattern_fidelity.TRUE_STEPS) - waves.starts)
    assert pattern_fidelity._cosines(waves, lambda x: change).min() > 0.99
    assert pattern_fidelity._cosines(waves, lambda x: -change).max() < -0.99
    assert pattern_fidelity._cosines(waves, torch.zeros_like).abs().max() < 0.1


def test_forwardness_tells_a_true_film_from_one_played_backwards(waves):
    film = pattern_motion._true_film(waves, 11)
    assert pattern_motion._forwardness(waves, film).min() > 0.6
    assert pattern_motion._forwardness(waves, film.flip(0)).max() < -0.6


def test_too_many_starts_are_refused():
    with pytest.raises(ValueError, match="fewer starts"):
        len(Pattern(Study.open("smoke", starts=20), "maze").starts)


def test_both_kinds_of_step_film_the_same_motion(waves):
    heun = replace(waves.study, settings=replace(waves.study.settings, stepping="heun"))
    ours, theirs = (pattern_motion._film(each, 1) for each in (waves, replace(waves, study=heun)))
    assert 0 < (ours - theirs).norm() < 0.05 * (ours - waves.starts).norm()
