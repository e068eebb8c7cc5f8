from dataclasses import replace
from itertools import count

import pytest
import torch

from eqflow_companion.build import estimate
from eqflow_companion.build.plan import notebooks
from eqflow_companion.build.topics import TOPICS, needed_by
from eqflow_companion.build.train import _require_one_store
from eqflow_companion.cli import main
from eqflow_companion.store import study
from eqflow_companion.store.profiles import PAPER
from eqflow_companion.store.study import Study
from eqflow_companion.store.team import Team
from eqflow_core.runtime import progress


def second_of_three():
    team = Team()
    team.rank, team.size = 1, 3
    return team


def test_a_process_makes_its_own_shards_first_and_all_are_kept_in_order(monkeypatch):
    monkeypatch.setattr(study, "SHARD", 2)
    made = []

    def make(index, size):
        made.append(index)
        return torch.full((size, 1), float(index))

    second = replace(Study.open("smoke"), team=second_of_three())
    for _ in range(2):
        assert second.data_set("x", {}, 9, make).flatten().tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4]
    assert made == [1, 4, 0, 2, 3]


def test_a_process_that_cannot_see_the_leaders_store_says_so(monkeypatch):
    monkeypatch.setattr(Team, "announce", lambda *_: "a file that the leader made")
    with pytest.raises(ValueError, match=r"Process 1 does not share its store.*EQFLOW_STORE"):
        _require_one_store(replace(Study.open("smoke"), team=second_of_three()))


def test_the_stopwatch_skips_the_first_step_and_ends_the_loop(monkeypatch):
    ticks = (0.25 * n + 100 * (n > 0) for n in count())
    monkeypatch.setattr(estimate.time, "perf_counter", lambda: next(ticks))
    assert estimate.seconds_per_step(lambda: list(progress(10**9, None))) == 0.25


def test_an_estimate_runs_every_stage_of_the_paper_profile(monkeypatch, capsys):
    monkeypatch.setattr(estimate, "SECONDS_TO_WATCH", 0)
    unet = replace(PAPER.pattern_unet, recipe=replace(PAPER.pattern_unet.recipe, batch=1))
    sizes = dict.fromkeys(["grid", "canvas", "flock_canvas", "control_canvas"], 24)
    small = replace(PAPER, pattern_unet=unet, creature_unet=unet, **sizes)
    estimate.print_estimate(replace(Study.open("paper"), settings=small), list(TOPICS))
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
