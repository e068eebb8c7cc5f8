import json
import math

import pytest
import torch

from eqflow_companion.experiments.claims import Claim, collect
from eqflow_companion.store.records import merged_claims
from eqflow_companion.store.study import Study

FULL, PART, NONE = "reproduced", "partly", "not reproduced"


def claim(measured, paper=None, paper_spread=None):
    return Claim("id", "statement", measured, 0, paper, paper_spread)


@pytest.mark.parametrize(
    ("judged", "verdict"),
    [
        (claim(0.21, 0.25, 0.01).by_value(), FULL),
        (claim(0.33, 0.25, 0.01).by_value(), PART),
        (claim(0.14, 0.25, 0.01).by_value(), NONE),
        (claim(0.14, 0.25, 0.2).by_value(), FULL),
        (claim(math.nan, 0.25).by_value(), NONE),
        (claim(0.95).by_share(), FULL),
        (claim(0.94).by_share(), PART),
        (claim(0.49).by_share(), NONE),
        (claim(0.1).by_control(1, 0.5), FULL),
        (claim(0.2).by_control(1, 0.5), PART),
        (claim(0.3).by_control(1, 0.5), NONE),
        (claim(1e-15).by_exactness(0.1), FULL),
        (claim(1e-15).by_exactness(1e-15), NONE),
        (claim(1e-6).by_exactness(0.1), NONE),
    ],
)
def test_the_rules(judged, verdict):
    assert judged.verdict == verdict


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
