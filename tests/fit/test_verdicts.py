"""Data with no flow in them are not called determined, and recordings get their cycle."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.ndimage import gaussian_filter1d

import eqflow_core
from benchmarks import nulls
from benchmarks.expression import phase_error
from eqflow_companion.cli import main
from eqflow_companion.protocols.tracked import fidelity
from eqflow_fit.methods import choice, criteria
from eqflow_fit.methods.findings import Findings
from eqflow_fit.methods.waves import coverage

pytestmark = pytest.mark.filterwarnings("ignore:The flow is not determined")


def arch(rng):
    t = rng.random(2_000)
    return np.c_[t, 4 * t * (1 - t)] + 0.02 * rng.standard_normal((2_000, 2))


def bumps(rng, wraps):
    lag = rng.random((300, 1)) - rng.random(200)
    lag = (lag + 0.5) % 1 - 0.5 if wraps else lag
    return rng.poisson(np.exp(2.5 * np.exp(-(lag**2) / 0.02)))


NOTHING = {
    "arch": arch,
    "proportions": lambda rng: rng.dirichlet([0.5] * 3, 2_000),
    "differentiation": lambda rng: bumps(rng, wraps=False),
    "factors": lambda rng: nulls._read_out(rng.standard_normal((48, 6)), 250, rng),
    "groups": lambda rng: nulls._read_out(np.eye(8).repeat(6, 0), 250, rng),
}


@pytest.mark.parametrize("name", NOTHING)
def test_data_with_no_flow_are_not_determined(name):
    assert not eqflow_core.fit(NOTHING[name](np.random.default_rng(0))).determined


def test_the_same_genes_round_a_closed_path_are_determined():
    assert eqflow_core.fit(bumps(np.random.default_rng(0), wraps=True)).determined


def test_orbits_cover_a_ring_only_if_they_go_round_it(rng):
    x = torch.nn.functional.normalize(torch.randn(2_000, 2, generator=rng).double()) * 2**0.5
    turn = torch.tensor([-1, 1]) / 2**0.5
    assert coverage(x, lambda z: z.flip(1) * turn) == pytest.approx(1, abs=0.05)
    assert coverage(x, lambda z: z * (2 - z.square().sum(1, True))) < 0.01


def test_a_recording_gets_its_cycle_and_not_a_thread_through_its_turns():
    rng, time = np.random.default_rng(0), np.arange(3_000) / 100
    waves = np.exp(2j * np.pi * time[:, None] * np.arange(1, 5)) / np.arange(1, 5) ** 1.5
    drift = gaussian_filter1d(rng.standard_normal((len(time), 12)), 60, axis=0)
    x = np.c_[waves.real, waves.imag] @ rng.standard_normal((8, 12)) + 0.15 * drift / drift.std()
    flow, (x, v) = eqflow_core.fit(x), map(torch.from_numpy, (x, np.gradient(x, axis=0)))
    assert fidelity(x, flow(x)[None], v) > 0.97


def test_known_genes_alone_set_the_phase_and_its_error_is_covered():
    rng, time = np.random.default_rng(0), np.arange(24) / 24
    clock = np.cos(2 * np.pi * (time[:, None] - rng.random(16))) + rng.normal(0, 0.3, (24, 16))
    frame = pd.DataFrame(np.c_[clock, nulls._read_out(rng.normal(size=(24, 4)), 300, rng)])
    frame = frame.add_prefix("Abc")
    flow = eqflow_core.fit(frame, genes=list(frame)[:16], transpose=False)
    phase, spread = flow.phase(frame, return_sd=True)
    assert phase_error(phase, time) < min(0.03, np.median(spread))


def test_a_column_that_others_fix_is_left_out_and_still_moves(tmp_path):
    angle = np.random.default_rng(0).uniform(0, 2 * np.pi, 1_000)
    two = 0.3 + 0.1 * np.c_[np.cos(angle), np.sin(angle)]
    two += np.random.default_rng(1).normal(0, 0.005, two.shape)
    x = np.c_[two, 1 - two.sum(1)]
    eqflow_core.fit(x, "cycle").save(tmp_path / "flow")
    flow = eqflow_core.load(tmp_path / "flow")
    assert flow.determined and flow.summary["variables"] == ["x1", "x2"]
    assert np.allclose(flow(x)[:, :2], eqflow_core.fit(two, "cycle")(two))
    assert np.allclose(flow(x).sum(1), 0) and np.allclose(flow.simulate(x[0], [0, 1]).sum(1), 1)


def test_an_undetermined_report_describes_no_cycle_and_says_what_to_try(tmp_path):
    x = np.random.default_rng(0).beta(0.4, 0.4, (2_500, 2))
    pd.DataFrame(x, columns=["left", "right"]).to_csv(tmp_path / "box.csv", index=False)
    assert main(["fit", str(tmp_path / "box.csv"), "--out", str(tmp_path / "out")]) == 0
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert (tmp_path / "out" / "phase.csv").exists()
    assert page.index("Fitted columns") < page.index("not determined") < page.index("What to try")
    assert "The cycle" not in page and "how strongly" not in page


@pytest.mark.parametrize(
    ("doubt", "agreement", "contraction", "method"),
    [
        (criteria.NARROW, 0.97, 0.5, "cycle"),
        (criteria.NARROW, 0.85, 0.0, "cycle"),
        (criteria.NARROW, 0.85, 0.5, "equations"),
        (criteria.RING, 0.97, 0.0, "equations"),
    ],
)
def test_of_two_doubtful_fits_a_clear_ring_beats_an_eddy_and_what_repeats_less(
    monkeypatch, doubt, agreement, contraction, method
):
    x, tried = (
        torch.zeros(1_000, 3),
        {"agreement": 0.9, "fault": 0.09, "coverage": 1, "pursued": True},
    )

    def found(doubt, **evidence):
        return lambda _: Findings(torch.nn.Identity(), {}, [doubt], (x, x), evidence)

    monkeypatch.setattr(choice, "with_phase_curve", lambda tried, _: tried)
    monkeypatch.setattr(
        choice, "fit_equations", found(criteria.NO_RIVAL, contraction=contraction, **tried)
    )
    monkeypatch.setattr(choice, "fit_cycle", found(doubt, agreement=agreement))
    assert choice.run("auto", SimpleNamespace(points=x))[0] == method
