import json
import math

import pytest
import torch

from eqflow_companion.chapters.claims import Claim, collect, detectable
from eqflow_companion.profiles.study import Study
from eqflow_companion.store.records import merged_claims

FULL, PART, NONE = "reproduced", "partly", "not reproduced"


def claim(measured, paper=None, paper_spread=None):
    return Claim("id", "statement", measured, 0, paper, paper_spread)


def among(values):
    values = torch.tensor(values)
    return Claim.measure("table1.learned.lorenz", "", values).by_range(values)


@pytest.mark.parametrize(
    ("judged", "verdict"),
    [
        (claim(0.21, 0.25, 0.01).by_value(), FULL),
        (claim(0.33, 0.25, 0.01).by_value(), PART),
        (claim(0.14, 0.25, 0.01).by_value(), NONE),
        (claim(0.14, 0.25, 0.2).by_value(), FULL),
        (claim(math.nan, 0.25).by_value(), NONE),
        (claim(0.40, 0.25, 0.01).by_value(), NONE),
        (claim(0.40, 0.25, 0.01).by_value(higher_is_better=True), FULL),
        (among([0.1] * 28 + [0.3] * 2), FULL),
        (among([0.1] * 29 + [0.21]), PART),
        (among([0.1] * 30), NONE),
        (among([0.9] * 30), FULL),
        (claim(0).by_film(2, 24, near=True), FULL),
        (claim(0).by_film(1, 24, near=True), PART),
        (claim(0).by_film(0, 24, near=False), NONE),
        (claim(0.95).by_share(), FULL),
        (claim(0.94).by_share(), PART),
        (claim(0.49).by_share(), NONE),
        (claim(0.1).by_control(0.5), FULL),
        (claim(0.2).by_control(0.5), PART),
        (claim(0.3).by_control(0.5), NONE),
        (claim(1e-15).by_exactness(0.1), FULL),
        (claim(1e-15).by_exactness(1e-15), NONE),
        (claim(1e-6).by_exactness(0.1), NONE),
    ],
)
def test_the_rules(judged, verdict):
    assert judged.verdict == verdict


def test_a_failure_on_few_trials_says_what_it_leaves_open():
    assert "below 10%" in among([0.1] * 30).limit
    assert not among([0.1] * 29 + [0.3]).limit and not among([0.3] * 30).limit


def test_the_detectable_effect_is_found_four_times_in_five(rng):
    noise = torch.randn(1_000, 12, generator=rng)
    size = sum(map(detectable, noise)) / len(noise)
    found = sum(claim(0).by_t_tests(values + size).verdict == FULL for values in noise)
    assert 740 < found < 850


def test_a_measurement_carries_its_spread_and_the_papers_value():
    measured = Claim.measure("table1.learned.lorenz", "", torch.tensor([1.0, 2.0, 3.0]))
    assert (measured.measured, measured.spread, measured.paper) == (2, 1, 0.25)


def test_a_smoke_run_judges_nothing():
    assert collect(Study.open("smoke"), claim(1).by_share())["id"].verdict == "not judged"
    assert collect(Study.open("laptop"), claim(1).by_share())["id"].verdict == FULL


def test_an_undefined_measurement_is_valid_json():
    assert json.loads(json.dumps(claim(math.nan).as_json(), allow_nan=False))["measured"] is None


def test_chapters_that_disagree_stop_the_build():
    with pytest.raises(RuntimeError, match="disagree on x"):
        merged_claims({"a": {"claims": {"x": {"measured": 1}}}, "b": {"claims": {"x": {}}}})


@pytest.mark.parametrize(
    ("whole", "verdict"), [(10, "reproduced"), (9, "partly"), (0, "not reproduced")]
)
def test_a_replicate_counts_only_if_every_one_of_its_flows_passes(whole, verdict):
    passed = torch.ones(20, 5, dtype=torch.bool)
    passed[whole:, 0] = False
    assert Claim.measure("id", "", passed.double().mean(1)).by_every_flow(passed).verdict == verdict
