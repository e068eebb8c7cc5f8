"""Closed curves, phases, and cycles hidden among genes."""

import numpy as np
import pandas as pd
import pytest

import eqflow_core
from benchmarks.expression import counts, phase_error
from benchmarks.families import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore:The flow is not determined")


def cosine(a, b, x):
    a, b = (np.ravel(each / x.std(0)) for each in (a, b))
    return abs(a @ b) / np.linalg.norm(a) / np.linalg.norm(b)


@pytest.mark.parametrize("name", ["curve, gait", "curve, figure of eight", "ellipse, 600 rows"])
def test_a_thin_curve_gets_its_own_tangent(name):
    x, v = FAMILIES[name](np.random.default_rng(1))
    flow = eqflow_core.fit(x, "cycle")
    assert flow.determined and flow.summary["preservation"]["verdict"] == "well"
    assert cosine(flow(x), v, x) > 0.97


@pytest.mark.parametrize("name", ["torus, thin", "torus, flat", "two rings, opposed", "arc"])
def test_what_only_looks_like_a_cycle_is_not_determined(name):
    x, _ = FAMILIES[name](np.random.default_rng(1))
    assert not eqflow_core.fit(x[:3_000], "cycle").determined


@pytest.mark.parametrize("reverse", [False, True])
def test_phase_is_uniform_in_time_grows_along_the_flow_and_is_saved(reverse, tmp_path):
    rng = np.random.default_rng(0)
    time = rng.random(2_000)
    angle = 2 * np.pi * time + 0.7 * np.sin(2 * np.pi * time)
    x = np.c_[np.cos(angle), 3 * np.sin(angle)] + 0.05 * rng.standard_normal((len(time), 2))
    eqflow_core.fit(x, "cycle", reverse=reverse).save(tmp_path / "flow")
    flow = eqflow_core.load(tmp_path / "flow")
    phase, spread = flow.phase(x, return_sd=True)
    assert phase.shape == (len(x),) and phase.min() >= 0 and phase.max() < 1
    assert phase_error(phase, time) < 0.015 < phase_error(angle / (2 * np.pi), time)
    assert 0.001 < np.median(spread) < 0.015
    assert np.mean((flow.phase(x + 0.01 * flow(x)) - phase) % 1 < 0.5) > 0.99
    assert np.isnan(flow.phase([[np.nan, 0]])).all()


def test_a_flow_with_no_cycle_says_so():
    x = np.random.default_rng(0).standard_normal((800, 3))
    flow = eqflow_core.fit(x, "cycle")
    assert not flow.summary["phase"]
    with pytest.raises(ValueError, match="no cycle"):
        flow.phase(x)


def test_a_cycle_is_found_in_counts_beneath_depth_and_a_stronger_factor():
    x, phases = counts(48, 10_000, np.random.default_rng(5))
    flow = eqflow_core.fit(x)
    assert flow.determined and phase_error(flow.phase(x), phases) < 0.05
    assert flow(x).shape == x.shape


@pytest.mark.parametrize("factor", [0, 0.7])
def test_counts_with_no_cycle_are_not_determined(factor):
    x, _ = counts(48, 3_000, np.random.default_rng(5), amplitude=0, factor=factor)
    assert not eqflow_core.fit(x).determined


def test_a_list_of_genes_finds_a_faint_cycle():
    x, phases = counts(48, 2_000, np.random.default_rng(0), amplitude=0.4)
    frame = pd.DataFrame(x).add_prefix("Abc")
    hinted = eqflow_core.fit(frame, genes=[f"ABC{j}" for j in range(40)], transpose=False)
    assert phase_error(hinted.phase(frame), phases) < 0.06
