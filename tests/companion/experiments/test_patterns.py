from dataclasses import replace
from functools import partial

import pytest
import torch

from eqflow_companion.experiments import pattern_trials
from eqflow_companion.experiments.heun_path import heun_path
from eqflow_companion.experiments.pattern_scores import QUARTER_TURN, PatternScore
from eqflow_companion.experiments.patterns import Pattern
from eqflow_companion.store.study import Study
from eqflow_core.dynamics import ImageLangevin, record
from eqflow_core.runtime import generator


@pytest.fixture
def waves():
    return Pattern(Study.open("smoke", image_eta=0.01), "waves")


def test_no_start_is_a_training_image_or_another_start(waves):
    starts = torch.cat([waves.start(index) for index in range(3)]).flatten(1)
    assert torch.cdist(starts, waves.training_images().flatten(1)).min() > 1
    assert torch.pdist(starts).min() > 1


def test_a_path_is_heuns_and_shows_what_the_denoiser_saw(rng):
    sde, x = (
        ImageLangevin(torch.tanh, 0.5, QUARTER_TURN, 0.1),
        torch.randn(1, 2, 4, 4, generator=rng),
    )
    path = heun_path(sde, x, 0.1, generator(1))
    for expected in record(sde.heun(0.1, generator(1)), x, 3):
        torch.testing.assert_close(next(path), (expected, expected.tanh()))


def drifting(monkeypatch, factor):
    """Makes every run follow the true change at its start, times a factor of its number."""

    def path(score, kind, sign, index):
        start = score.pattern.start(index)
        change = score.pattern.evolve(start, pattern_trials.TRUE_STEPS) - start
        sde = ImageLangevin(lambda x: x, 0.5, 0 * QUARTER_TURN, 1e-4)
        return heun_path(sde, start, 0.01, generator(0), lambda _: sign * factor(index) * change)

    monkeypatch.setattr(pattern_trials, "path", path)
    monkeypatch.setattr(PatternScore, "key", {})


def test_the_protocol_recognises_the_true_change_and_its_reverse(waves, monkeypatch):
    drifting(monkeypatch, lambda _: 50)
    cosines = pattern_trials.trials(PatternScore(waves, "compact"), "skew")["cosine"]
    assert cosines.shape == (2, 2) and (cosines * torch.tensor([1, -1])).min() > 0.99


@pytest.mark.parametrize(("odd_ones", "count"), [(50, 2), (0, 5)])
def test_starts_are_added_only_while_the_mean_is_uncertain(waves, monkeypatch, odd_ones, count):
    drifting(monkeypatch, lambda index: odd_ones if index % 2 else 50)
    study = replace(waves.study, settings=replace(waves.study.settings, most_starts=5))
    assert len(pattern_trials.trials(PatternScore.of(study, "waves"), "skew")["cosine"]) == count


def test_forwardness_tells_a_true_film_from_one_played_backwards(waves):
    film = record(partial(waves.evolve, steps=2), waves.start(0), 10)[:, 0]
    assert pattern_trials.forwardness(waves, film) > 0.6
    assert pattern_trials.forwardness(waves, film.flip(0)) < -0.6
