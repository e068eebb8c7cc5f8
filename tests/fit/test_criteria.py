"""What "determined" must not be said of, and what the verdict and the report then say."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.integrate import odeint

import eqflow_core
from benchmarks.expression import phase_error
from eqflow_core import data
from eqflow_fit.command.run import Options, fit_file
from eqflow_fit.methods import criteria
from eqflow_fit.methods.equations.method import clear_share, least_agreement
from eqflow_fit.methods.findings import Coefficients

pytestmark = pytest.mark.filterwarnings("ignore:The flow is not determined")
CHECKS = [each for each in vars(criteria).values() if isinstance(each, criteria.Check)]


def beyond(radius, count):
    x = np.random.default_rng(0).standard_normal((count, 2))
    return x[np.hypot(*x.T) > radius]


@pytest.fixture(scope="module")
def lorenz():
    def rates(x, _):
        return [10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]

    rng = np.random.default_rng(0)
    times = np.r_[0, 20 + rng.exponential(0.1, 5_000).cumsum()]
    return rng.permutation(odeint(rates, [1, 1, 20], times, mxstep=10**5)[1:])


def test_the_manual_gives_every_check_with_its_threshold():
    manual = (Path(__file__).parents[2] / "book/fitting.md").read_text("utf-8")
    rows = dict(re.findall(r"^\| `(\w+\.\w+)` \| ([^|]*)", manual, re.MULTILINE))
    assert set(rows) == {check.id for check in CHECKS} and len(rows) == len(CHECKS)
    for check in CHECKS:
        assert np.isnan(check.limit) or f"**{check.limit:g}**" in rows[check.id], check.id


@pytest.mark.parametrize(
    "band",
    [data.ring(400).numpy(), data.ring(2_000).numpy(), beyond(1, 3_000), beyond(2, 10_000)],
    ids=["small uniform ring", "uniform ring", "centre gated out", "far from zero"],
)
def test_a_broad_band_is_not_determined(band):
    flow = eqflow_core.fit(band)
    assert not flow.determined
    assert "cycle.band" in eqflow_core.fit(band, "cycle").summary["failed_checks"]


def test_a_circle_that_errors_make_as_broad_is_determined():
    rng = np.random.default_rng(0)
    angle = rng.uniform(0, 2 * np.pi, 2_000)
    x = np.c_[np.cos(angle), np.sin(angle)] + 0.18 * rng.standard_normal((2_000, 2))
    flow = eqflow_core.fit(x, "cycle")
    assert flow.determined and flow.summary["constraint"] is None


def test_longer_equations_face_a_stricter_test():
    def equations(terms, reach=0.5):
        value = torch.cat([torch.ones(3, terms), torch.zeros(3, 40 - terms)], 1)
        return Coefficients(value, value * (1 - reach), value * (1 + reach))

    assert [least_agreement(equations(n)) for n in (2, 8, 16)] == pytest.approx([0.97, 0.97, 0.985])
    assert (clear_share(equations(36)), clear_share(equations(36, reach=2))) == (1, 0)


def test_the_verdict_states_its_assumption_and_names_an_exact_constraint():
    angle = np.random.default_rng(0).uniform(0, 2 * np.pi, 400)
    frame = pd.DataFrame({"s": np.sin(angle), "c": 2 * np.cos(angle)}).round(3)
    flow = eqflow_core.fit(frame, "cycle")
    assert flow.summary["constraint"] == "1 c^2 + 4 s^2 - 4 = 0"
    assert "determined, if the rows are snapshots of one moving system" in str(flow)
    assert "obeys 1 c^2 + 4 s^2 - 4 = 0" in str(flow)


@pytest.mark.parametrize("noise", [0.05, 0.1, 0.15])
@pytest.mark.parametrize("seed", [1, 2])
def test_errors_of_measurement_do_not_drive_the_lorenz_system(lorenz, noise, seed):
    x = lorenz[1_500 * seed :][:1_500]
    x = x + noise * x.std(0) * np.random.default_rng(seed).standard_normal(x.shape)
    assert eqflow_core.fit(x, "equations").summary["noise"] == "measurement"


def test_half_an_attractor_is_not_kept_in_place(lorenz):
    noisy = lorenz + 0.2 * np.random.default_rng(0).standard_normal(lorenz.shape)
    flow, new = eqflow_core.fit(noisy[:2_500], "equations"), noisy[2_500:]
    assert flow.check(new)["verdict"] == "well"
    for half in (new[:, 0] > 0, new[:, 2] > 23, abs(new[:, 0]) < 6):
        assert flow.check(new[half])["verdict"] == "poorly"


def test_thousands_of_flat_genes_do_not_outvote_the_few_that_swing():
    rng, phases = np.random.default_rng(0), np.arange(24) / 24
    swinging = np.cos(2 * np.pi * (phases[:, None] - rng.random(300)))
    swinging += 0.7 * rng.standard_normal(swinging.shape)
    flat = rng.standard_normal((24, 4)) @ rng.standard_normal((4, 8_000)) / 2
    x = np.c_[swinging, 0.1 * (flat + 0.7 * rng.standard_normal(flat.shape))]
    assert phase_error(eqflow_core.fit(x).phase(x), phases) < 0.02


def test_an_undetermined_report_advises_only_what_has_not_been_done(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).lognormal(0, 1.5, (90, 3)), columns=list("abc"))
    frame.to_csv(tmp_path / "in.csv", index=False)

    def page(name, **options):
        fit_file(tmp_path / "in.csv", tmp_path / name, Options(**options))
        return (tmp_path / name / "report.html").read_text("utf-8")

    first, second = page("first"), page("second", columns="a,b,c", log1p=True)
    assert all(option in first and option not in second for option in ("--columns", "--log1p"))
    assert "still good for" in second and "nor its direction" in second


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "book/fitting.md").read_text("utf-8")
    blocks = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    monkeypatch.chdir(tmp_path)
    exec("\n".join(block for block in blocks if "scanpy" not in block), found := {})
    assert found["flow"].determined and found["flow"].summary["noise"] == "dynamical"
