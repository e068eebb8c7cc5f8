from dataclasses import replace
from functools import partial

import pytest
import torch

from eqflow_companion import pretrained
from eqflow_companion.chapters import turing
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import ShortRun, cached, pattern_runs, recovered_change, table_2
from eqflow_companion.protocols.models import ImageModel, Wiener
from eqflow_companion.protocols.paths import heun_path
from eqflow_companion.store.results import Store
from eqflow_core.dynamics import ImageLangevin, moving_average, record
from eqflow_core.metrics import paired_cosine
from eqflow_core.runtime import generator

SMOKE = Study.open("smoke", image_eta=0.01)
WAVES = SMOKE.pattern("waves")
GAUSSIAN = ImageModel(network=Wiener(4), data=WAVES)
TURN = GAUSSIAN.K[..., None, None]


def test_no_start_is_a_training_image_or_another_start():
    starts = torch.cat([WAVES.sample(index) for index in range(3)]).flatten(1)
    assert torch.cdist(starts, WAVES.training_images(8).flatten(1)).min() > 1
    assert torch.pdist(starts).min() > 1


def test_a_path_is_heuns_and_shows_what_the_denoiser_saw_at_no_extra_cost(rng):
    x, calls = torch.randn(1, 2, 4, 4, generator=rng), []
    sde = ImageLangevin(lambda z: calls.append(z) or z.tanh(), 0.5, TURN, 0.1)
    path = list(heun_path(sde, x, ShortRun(dt=0.1, steps=3, every=1), generator(1)))
    assert len(calls) == 2 * 3 + 1
    for found, expected in zip(path, record(sde.heun(0.1, generator(1)), x, 3), strict=True):
        torch.testing.assert_close(found, (expected, expected.tanh()))


def test_the_recovered_change_is_the_cores_moving_average_less_the_start():
    start, run = GAUSSIAN.start(), ShortRun(gamma=-1, steps=25, keep=0.8)
    step = GAUSSIAN.dynamics(-1, run.eta).heun(run.dt, generator(0, "waves", "table 2", 0))
    expected = moving_average(step, start, 25, 0.8) - start
    torch.testing.assert_close(recovered_change(GAUSSIAN, start, run), expected)


def drifting(monkeypatch, factor):
    """Makes every run follow the true change at its start, times a factor of its number."""

    def path(model, start, run, index):
        change = run.gamma * factor(index) * (WAVES.evolve(start, run.true_steps) - start)
        sde = ImageLangevin(lambda x: x, 0.5, 0 * TURN, 1e-4)
        return heun_path(sde, start, run, generator(0), extra=lambda _: change)

    monkeypatch.setattr(pattern_runs, "_short_path", path)


def test_the_protocol_recognises_the_true_change_and_its_reverse(monkeypatch):
    drifting(monkeypatch, lambda _: 50)
    cosines = table_2(GAUSSIAN, ShortRun(steps=20), 2)["cosine"]
    assert cosines.shape == (2, 2) and (cosines * torch.tensor([1, -1])).min() > 0.99


@pytest.mark.parametrize(("odd_ones", "count"), [(50, 2), (0, 5)])
def test_starts_are_added_only_while_the_mean_is_uncertain(monkeypatch, odd_ones, count):
    drifting(monkeypatch, lambda index: odd_ones if index % 2 else 50)
    study = Study(replace(SMOKE.settings, most_starts=5))
    assert len(turing.trials(study, GAUSSIAN)["cosine"]) == count


def test_one_more_start_than_ships_costs_one_start(monkeypatch):
    model, made, trial = pretrained("waves", network="compact"), [], pattern_runs._trial
    shipped = cached(table_2, model, ShortRun(), 24)["cosine"]
    monkeypatch.setattr(pattern_runs, "_trial", lambda *a: made.append(a[2]) or trial(*a))
    for _ in range(2):
        assert torch.equal(cached(table_2, model, ShortRun(), 25)["cosine"][:24], shipped)
    assert torch.equal(cached(table_2, model, ShortRun(), 3)["cosine"], shipped[:3])
    assert made == [24, 24] and Store.current().checks.gaps["trials-compact"] < 0.02


def test_forwardness_tells_a_true_film_from_one_played_backwards():
    film = record(partial(WAVES.evolve, steps=2), WAVES.sample(0), 10)[:, 0]
    assert pattern_runs.forwardness(WAVES, film, 20) > 0.6
    assert pattern_runs.forwardness(WAVES, film.flip(0), 20) < -0.6


def test_one_start_gives_the_same_change_as_its_row_of_table_2():
    run, start = ShortRun(gamma=2, steps=50), GAUSSIAN.start()
    change = pattern_runs.recovered_change(GAUSSIAN, start, run)
    truth = GAUSSIAN.data.evolve(start, run.true_steps) - start
    torch.testing.assert_close(
        paired_cosine(change, truth)[0], table_2(GAUSSIAN, run, 1)["cosine"][0, 0]
    )


def test_a_random_matrix_that_blows_up_is_still_scored():
    run = ShortRun(flow="random_k", gamma=4, dt=0.005, steps=400)
    found = table_2(GAUSSIAN, run, 4)["cosine"]
    largest = max(
        pattern_runs._averaged(GAUSSIAN, GAUSSIAN.start(n), run, n)[0].abs().max() for n in range(4)
    )
    assert largest > 1e15 and 0 < found.abs().min() <= found.abs().max() < 1
