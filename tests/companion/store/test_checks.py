import math

import pytest
import torch

from eqflow_companion.store import provenance
from eqflow_companion.store.checks import Checks
from eqflow_companion.store.experiment import filed
from eqflow_companion.store.kinds import KINDS
from eqflow_companion.store.results import Request, Store

TOLERANCE = KINDS["mmd"].tolerance


def fetch(store, kept, fresh, seed=0):
    def sample(stored):
        return lambda: (torch.tensor(fresh), stored["x"])

    name = filed("mmd", 1, {"seed": seed})
    return store.fetch(Request(*name, lambda: {"x": torch.tensor(kept)}, sample=sample))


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


def test_recomputing_keeps_the_models_and_its_records_are_read_from_then_on(tmp_path):
    def values(value, *folders):
        store, made = Store(*(tmp_path / name for name in folders)), {"x": torch.tensor(value)}
        asked = (
            Request(*filed(f"{w}", 1, {}), lambda **_: made, is_model=w) for w in (True, False)
        )
        return [int(store.fetch(request)["x"]) for request in asked]

    assert values(1, "shipped") == values(2, "own", "shipped") == [1, 1]
    assert values(3, "own", "shipped", "fresh") == values(4, "own", "shipped", "fresh") == [1, 3]
    assert values(5, "own", "shipped") == [1, 3]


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
    assert "(files: 1)" in provenance.sentence(store.used)
