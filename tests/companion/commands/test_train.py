from dataclasses import replace
from itertools import count

import pytest
import torch

from eqflow_companion.build import estimate
from eqflow_companion.build.plan import notebooks
from eqflow_companion.build.topics import TOPICS, needed_by
from eqflow_companion.cli import main
from eqflow_companion.commands.train import _require_one_store
from eqflow_companion.profiles.study import Study
from eqflow_companion.profiles.table import PAPER
from eqflow_companion.protocols import images
from eqflow_companion.store.results import Store
from eqflow_companion.store.team import Team
from eqflow_core.runtime import progress


def second_of_three():
    team = Team()
    team.rank, team.size = 1, 3
    return team


def test_a_process_makes_its_own_shards_first_and_all_are_kept_in_order(monkeypatch):
    monkeypatch.setattr(images, "SHARD", 2)
    made = []

    def simulate(pattern, runs, purpose):
        made.append(index := int(purpose.removeprefix("training") or 0))
        return torch.full((runs, 2, 32, 32), float(index))

    monkeypatch.setattr(images.Pattern, "simulate", simulate)
    Store.current().team, waves = second_of_three(), Study.open("smoke").pattern("waves")
    for _ in range(2):
        assert waves.training_images(9)[:, 0, 0, 0].tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4]
    assert made == [1, 4, 0, 2, 3]


def test_a_process_that_cannot_see_the_leaders_store_says_so(monkeypatch):
    monkeypatch.setattr(Team, "announce", lambda *_: "a file that the leader made")
    with pytest.raises(ValueError, match=r"Process 1 does not share its store.*EQFLOW_STORE"):
        _require_one_store(Store.current(), second_of_three())


def test_the_stopwatch_skips_the_first_step_and_ends_the_loop(monkeypatch):
    ticks = (0.25 * n + 100 * (n > 0) for n in count())
    monkeypatch.setattr(estimate.time, "perf_counter", lambda: next(ticks))
    assert estimate.seconds_per_step(lambda: list(progress(10**9, None))) == 0.25


def test_an_estimate_runs_every_stage_of_the_paper_profile(monkeypatch, capsys):
    monkeypatch.setattr(estimate, "SECONDS_TO_WATCH", 0)
    how = PAPER.pattern_unet
    unet = replace(
        how, training=replace(how.training, recipe=replace(how.training.recipe, batch=1))
    )
    sizes = {
        n: replace(getattr(PAPER, n), side=32) for n in ("simulation", "life_run", "compact_run")
    }
    unets = dict.fromkeys(("pattern_unet", "creature_unet", "authors_firefly"), unet)
    small = replace(PAPER, control_canvas=32, **unets, **sizes)
    estimate.print_estimate(Study(small), list(TOPICS))
    printed = capsys.readouterr().out
    assert all(
        words in printed for words in ("U-Nets: training on patterns", "69,600", "Estimate: ")
    )


def test_topics_name_real_chapters():
    assert {name for users in TOPICS.values() for name in users} <= set(notebooks())
    assert needed_by(["D_skew_symmetry"]) == []
    assert needed_by(["05_artificial_life", "B_long_term"]) == ["points", "creatures"]


def test_an_unknown_topic_is_refused(capsys):
    assert main(["train", "--only", "pattern"]) == 2
    assert "Did you mean 'patterns'" in capsys.readouterr().err
