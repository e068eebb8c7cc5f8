import json

import pytest

from eqflow_companion.cli import main

CLAIM = {"measured": 0.5, "spread": 0.1, "n": 100, "verdict": "partly"}


@pytest.fixture
def compare(tmp_path):
    def run(claims, *options, **keys):
        for name, own, more in (("a", {"x": CLAIM}, {}), ("b", claims, keys)):
            (tmp_path / name).mkdir()
            results = {"format_version": 1, "profile": "laptop", "claims": own} | more
            (tmp_path / name / "results.json").write_text(json.dumps(results))
        return main(["compare", str(tmp_path / "a"), str(tmp_path / "b/results.json"), *options])

    return run


# 0.001 + 0.02 * 0.5 is 0.011.
@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ({}, 0, "1 of 1 claims hold"),
        ({"measured": 0.51}, 0, "0.51"),
        ({"measured": 0.52}, 1, "moved by more than 0.011"),
        ({"measured": float("nan")}, 1, "undefined"),
        ({"rule": "share"}, 1, "its rule was None and is share"),
        ({"measured": 0.46}, 1, "moved"),
        ({"measured": None}, 1, "undefined"),
        ({"verdict": "reproduced"}, 0, "(reproduced)"),
        ({"verdict": "not reproduced"}, 1, "worse verdict"),
        ({"verdict": "not judged"}, 1, "worse verdict"),
    ],
)
def test_a_regression_fails_and_nothing_else_does(compare, change, status, words, capsys):
    assert compare({"x": CLAIM | change, "another": CLAIM}) == status
    assert words in capsys.readouterr().out


def test_a_missing_claim_fails(compare, capsys):
    assert compare({}) == 1 and "missing" in capsys.readouterr().out


# Two standard errors of the difference add 2 * √2 * 0.01.
@pytest.mark.parametrize(("measured", "status"), [(0.539, 0), (0.54, 1)])
def test_only_the_baseline_decides_the_standard_error(compare, measured, status):
    candidate = CLAIM | {"measured": measured, "spread": 1e9, "n": 1}
    assert compare({"x": candidate}, "--errors", "2") == status


def test_another_seed_or_parameter_is_named(compare, capsys):
    compare({"x": CLAIM}, seed=3, parameters={"k": "5"})
    assert "seed: None against 3" in (said := capsys.readouterr().out) and "'k': '5'" in said


def test_the_tolerance_can_be_widened(compare):
    assert compare({"x": CLAIM | {"measured": 0.6}}, "--atol", "0.1") == 0


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"profile": "quick"}, "same --profile"),
        ({"format_version": 2}, "Upgrade"),
        ({"claims": {"x": CLAIM | {"measured": "0.5"}}}, "does not hold the results"),
        ({"claims": {"x": CLAIM | {"spread": []}}}, "does not hold the results"),
        ({"claims": {"x": CLAIM | {"n": None}}}, "does not hold the results"),
        ({"claims": [1]}, "does not hold the results"),
    ],
)
def test_results_that_cannot_be_compared_are_refused(compare, keys, words, capsys):
    claims = keys.pop("claims", {"x": CLAIM})
    assert compare(claims, **keys) == 2 and words in capsys.readouterr().err
