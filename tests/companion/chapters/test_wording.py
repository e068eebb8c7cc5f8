import math

import pytest
import torch

from eqflow_companion.chapters.claims import Claim
from eqflow_companion.chapters.wording import headline, mean_and_error


@pytest.mark.parametrize(
    ("measured", "spread", "n", "rule", "expected"),
    [
        (0.1894, 0.142, 30, "range", "0.19"),
        (0.9991, 0.0004, 4950, "value", "0.999"),
        (2.584, 0.9, 3, "film", "2.6"),
        (2.584, 0.0, 1, "film", "2.6"),
        (0.75, 0.0, 4, "share", "3\u00a0of\u00a04"),
        (math.nan, 0.0, 0, "film", "undefined"),
    ],
)
def test_a_headline_has_the_digits_that_its_error_allows(measured, spread, n, rule, expected):
    assert headline(Claim("id", "", measured, spread, rule=rule, n=n)) == expected


def test_a_mean_is_rounded_at_its_standard_error():
    assert mean_and_error(torch.tensor([2.2, 2.96])).split() == ["2.6", "±", "0.4"]
    assert mean_and_error(torch.tensor([2.2, 2.26])).split() == ["2.23", "±", "0.03"]


def test_a_claim_comes_back_from_its_json():
    claim = Claim("id", "words", 0.5, 0.1, paper=0.25, own=True).by_value()
    assert Claim.from_json("id", claim.as_json()) == claim
