import math

import pytest
import torch

from eqflow_companion.chapters.claims import Claim
from eqflow_companion.chapters.wording import mean_and_error, number


@pytest.mark.parametrize(
    ("measured", "spread", "n", "expected"),
    [
        (0.1894, 0.142, 30, "0.19 ± 0.14"),
        (2.584, 0.9, 3, "2.6 ± 0.9"),
        (math.nan, 0, 0, "undefined"),
    ],
)
def test_a_number_has_the_digits_that_its_error_allows(measured, spread, n, expected):
    assert number(measured, spread, n).split() == expected.split()


def test_a_mean_is_rounded_at_its_standard_error():
    assert mean_and_error(torch.tensor([2.2, 2.96])).split() == ["2.6", "±", "0.4"]
    assert mean_and_error(torch.tensor([2.2, 2.26])).split() == ["2.23", "±", "0.03"]


def test_a_claim_comes_back_from_its_json():
    claim = Claim("id", "words", 0.5, 0.1, paper=0.25, own=True).by_value()
    assert Claim.from_json("id", claim.as_json()) == claim
