import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
import torch

from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import learned_flows
from eqflow_companion.store.experiment import cached, experiment, filed, stacked
from eqflow_companion.store.results import Request, Store
from eqflow_core import files
from eqflow_core.training import Recipe


class Counter:
    calls = 0

    def __call__(self):
        self.calls += 1
        time.sleep(0.02)
        return {"value": torch.tensor([self.calls])}


def fetch(store, compute, version=1, **settings):
    return int(store.fetch(Request(*filed("thing", version, settings), compute))["value"])


def test_a_result_is_reused_only_for_the_same_settings_and_version(tmp_path):
    store, count = Store(tmp_path), Counter()
    assert fetch(store, count, seed=0, recipe=Recipe(1, 1, 1)) == 1
    assert fetch(store, count, recipe=Recipe(1, 1, 1), seed=0) == 1
    assert fetch(store, count, seed=1, recipe=Recipe(1, 1, 1)) == 2
    assert fetch(store, count, seed=0, recipe=Recipe(2, 1, 1)) == 3
    assert fetch(store, count, version=2, seed=0, recipe=Recipe(1, 1, 1)) == 4


@pytest.mark.parametrize("spoil", [lambda b: b"", lambda b: b[:-3], lambda b: b[:-1] + b"\x07"])
def test_a_damaged_entry_is_noticed_and_remade(tmp_path, spoil, capsys):
    store, count = Store(tmp_path), Counter()
    fetch(store, count)
    (entry,) = tmp_path.glob("*.safetensors")
    entry.write_bytes(spoil(entry.read_bytes()))
    assert [fetch(store, count), fetch(store, count)] == [2, 2]
    assert "Remaking" in capsys.readouterr().err


def test_an_entry_under_the_wrong_name_is_not_trusted(tmp_path):
    store, count = Store(tmp_path), Counter()
    fetch(store, count, seed=0), fetch(store, count, seed=1)
    first, second = (tmp_path / name for name in store.used)
    first.replace(second)
    assert fetch(store, count, seed=1) == 3


def test_shipped_entries_are_read_and_never_written(tmp_path):
    count = Counter()
    fetch(Store(tmp_path / "shipped"), count)
    store = Store(tmp_path / "own", tmp_path / "shipped")
    assert fetch(store, count) == 1
    (entry,) = (tmp_path / "shipped").glob("*.safetensors")
    entry.write_bytes(b"damaged")
    assert fetch(store, count) == 2
    assert entry.read_bytes() == b"damaged"


def test_two_builds_at_once_compute_an_entry_once(tmp_path):
    count = Counter()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda _: fetch(Store(tmp_path), count), range(4))) == [1] * 4


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "file").write_bytes(b"old")
    monkeypatch.setattr(files.os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*file"):
        files.write_atomically(tmp_path / "file", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_retraining_hides_the_shipped_weights(monkeypatch):
    assert Store.current().shipped.is_dir()
    monkeypatch.setenv("EQFLOW_RETRAIN", "1")
    assert Store.current().shipped is None


def test_every_setting_that_shapes_a_flow_trains_a_new_one():
    system = Study.open("smoke").system("lorenz").varied(recipe=Recipe(2, 8, 0.01))
    system = replace(system, score=replace(system.score, epochs=1))
    changes = [{}, {"seed": 1}, {"tau": 0.3}, {"k": 3}, {"exact": False}]
    changes += [{"recipe": Recipe(3, 1_024, 0.01), "epochs": epochs} for epochs in (2, None)]
    systems = [system.varied(**change) for change in changes]
    systems += [
        replace(system, data=replace(system.data, steps=200)),
        replace(system, second_set=False),
    ]
    systems += [replace(system, score=replace(system.score, epochs=2)), system.redrawn(1)]
    flows = [learned_flows(each.model, each.flows, 1, stack=1) for each in systems]
    assert len({files.digest(flow.state_dict()) for flow in flows}) == len(systems)


def test_rows_that_were_finished_survive_an_interruption():
    made = []

    @experiment("squares", version=1, rows="count")
    def squares(count):
        def row(index):
            made.append(index)
            if made == [0, 1, 2]:
                raise KeyboardInterrupt
            return {"x": torch.tensor(index**2)}

        return stacked(row, count)

    with pytest.raises(KeyboardInterrupt):
        cached(squares, 4)
    assert cached(squares, 4)["x"].tolist() == [0, 1, 4, 9] and made == [0, 1, 2, 2, 3]


def test_a_step_towards_a_result_is_not_listed_and_its_time_counts_even_if_it_was_stored(
    tmp_path, monkeypatch
):
    clock = [0.0]
    monkeypatch.setattr("time.process_time", lambda: clock[0])

    def taking(seconds):
        clock[0] += seconds
        return {"x": torch.ones(1)}

    for outer in ("first", "second"):
        store = Store(tmp_path)

        def whole(store=store):
            return store.fetch(Request(*filed("step", 1, {}), lambda: taking(5))) | taking(2)

        store.fetch(Request(*filed(outer, 1, {}), whole))
        assert [(e["name"], e["cpu_seconds"]) for e in store.used.values()] == [(outer, 7)]
