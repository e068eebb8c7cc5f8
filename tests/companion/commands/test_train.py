import re

import pytest
import torch

from eqflow_companion.cli import main
from eqflow_companion.commands.train import _require_one_store
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import images
from eqflow_companion.store.results import Store
from eqflow_companion.store.team import Team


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


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("", "ships"),
        ("--profile paper --only patterns", "(hours|days) of one"),
        ("-p k 3", "of one"),
    ],
)
def test_an_estimate_trains_nothing(words, said, capsys):
    assert main(["train", "--estimate", *words.split()]) == 0
    assert re.search(said, capsys.readouterr().out) and not Store.current().used


def test_an_unknown_topic_is_refused(capsys):
    assert main(["train", "--only", "pattern"]) == 2
    assert "Did you mean 'patterns'" in capsys.readouterr().err
