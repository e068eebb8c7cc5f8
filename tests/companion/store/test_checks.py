import json
import math
from dataclasses import replace

import pytest
import torch

from eqflow_companion.store import costs, provenance
from eqflow_companion.store.checks import Checks
from eqflow_companion.store.kinds import KINDS, kind_of
from eqflow_companion.store.parameters import KNOBS
from eqflow_companion.store.places import SHIPPED
from eqflow_companion.store.profiles import LAPTOP, SMOKE
from eqflow_companion.store.results import Store

TOLERANCE = KINDS["mmd"].tolerance


def fetch(store, kept, fresh, seed=0):
    def sample(stored):
        return torch.tensor(fresh), stored["x"]

    return store.fetch(
        "mmd", {"seed": seed}, lambda: {"x": torch.tensor(kept)}, version=1, sample=sample
    )


@pytest.mark.parametrize("fresh", [[1 + 2 * TOLERANCE, math.nan], [math.nan] * 2, [1.0, 2.0]])
def test_a_record_that_disagrees_stops_the_run_every_time(tmp_path, fresh):
    fetch(first := Store(tmp_path), [1.0, math.nan], [1 + TOLERANCE / 2, math.nan])
    assert first.checks.gaps == {"mmd": pytest.approx(TOLERANCE / 2, rel=0.01)}
    store = Store(tmp_path)
    for _ in range(2):
        with pytest.raises(RuntimeError, match=r"mmd-.*disagrees.*--recompute"):
            fetch(store, None, fresh)


def test_a_build_checks_each_kind_once(tmp_path):
    one, other = (Store(tmp_path / "store", checks=Checks(tmp_path)) for _ in range(2))
    fetch(one, 1.0, 1.0), fetch(one, 1.0, 5.0, seed=1), fetch(other, 1.0, 5.0)
    assert (one.checks.gaps, other.checks.gaps) == ({"mmd": 0}, {})


def test_recomputing_keeps_the_models_and_no_record(tmp_path):
    def values(store, value):
        made = {"x": torch.tensor(value)}
        return [
            int(store.fetch(f"{w}", {}, lambda: made, version=1, weights=w)["x"])
            for w in (True, False)
        ]

    values(Store(tmp_path / "shipped"), 1), values(Store(tmp_path / "own"), 2)
    assert values(Store(tmp_path / "own", tmp_path / "shipped", tmp_path / "fresh"), 3) == [1, 3]
    assert values(Store(tmp_path / "own", None, tmp_path / "fresh"), 4) == [2, 3]
    assert values(Store(tmp_path / "own"), 5) == [2, 2]


def test_a_page_says_what_it_loaded_and_what_it_computed(tmp_path):
    fetch(Store(tmp_path / "shipped"), 1.0, 1.0)
    store = Store(tmp_path, tmp_path / "shipped")
    fetch(store, 1.0, 1.0), fetch(store, 1.0, 1.0, seed=1)
    (row,) = provenance.rows(store.used, store.checks.gaps)
    assert (row["Files"], row["From"], row["Sample differs by"]) == (
        2,
        "the package, this run",
        "0",
    )
    assert "loaded 1 record of runs" in provenance.sentence(store.used)


def test_the_forecast_adds_up_what_a_parameter_changes(tmp_path):
    file = tmp_path / "costs.json"
    files = {"score-ring-0": 1, "flows-ring-0": 10, "exponents-0": 100, "life-taiji-0": 1_000}
    file.write_text(json.dumps({"chapters": {"a": files, "b": {"flows-ring-0": 10}}}))

    def seconds(chapters="ab", remake="", **knobs):
        return costs.seconds_to_make(replace(LAPTOP, **knobs), chapters, remake, file)

    assert [seconds(), seconds(seed=1), seconds(tau=0.3), seconds("b", tau=0.3)] == [
        0,
        1_111,
        110,
        10,
    ]
    assert seconds(horizon=LAPTOP.horizon * 3) == 300
    assert [seconds(remake="recompute"), seconds(remake="retrain")] == [1_100, 1_111]


def test_the_shipped_costs_cover_the_shipped_files():
    chapters = json.loads(costs.COSTS.read_bytes())["chapters"]
    listed = {file for files in chapters.values() for file in files}
    assert listed == {path.name for path in SHIPPED.iterdir()} - {costs.COSTS.name}
    assert {kind_of(file) for file in listed} <= set(KINDS)
    assert {knob for kind in KINDS.values() for knob in kind.knobs} <= set(KNOBS)
    assert "hours" in costs.forecast(replace(LAPTOP, seed=1), chapters)
    assert costs.forecast(LAPTOP, chapters) == costs.forecast(SMOKE, chapters, "retrain") == ""
