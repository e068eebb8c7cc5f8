import math
from dataclasses import replace

import pytest
import torch

from eqflow_companion.chapters.equations import learned_velocities
from eqflow_companion.chapters.uniqueness import over_replicates
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import TwinOrbits, chaos, drift, fidelity
from eqflow_companion.protocols.snapshots import Table
from eqflow_core.data.points import lorenz_field
from eqflow_core.metrics import similarity
from eqflow_fit.fitting import quiet_fit
from eqflow_fit.methods import networks


def test_the_authors_flows_see_a_second_data_set_and_their_score_the_first():
    theirs, ours = (study := Study.open("smoke")).system("lorenz"), study.ours("lorenz")
    assert theirs.data == ours.data == ours.model.data
    assert not torch.allclose(theirs.model.data.simulated.mean, theirs.data.simulated.mean)
    assert theirs.score.recipe.decay == "constant" and theirs.model.denoiser.network.skip
    assert not ours.model.denoiser.network.skip


def test_the_figures_rest_on_the_draw_nearest_the_mean_whatever_k_is():
    study = Study.open()
    drawn, lorenz = over_replicates(study, study.system("lorenz"))["learned"], study.lorenz().model
    assert lorenz.data.seed == (drawn - drawn.mean()).abs().argmin()
    fields = fidelity.representations(lorenz, study.ensemble(), others=1)
    assert abs(similarity(fields["learned"], fields["lorenz"]).mean() - drawn.mean()) < 0.05
    assert Study.open(k=3).lorenz().data == study.lorenz().data


def test_the_random_baseline_is_as_fast_as_a_learned_flow_wherever_the_cloud_is():
    model = Study.open().lorenz().model
    for cloud in (model.points[:256], 3 + model.points[:256] / 2):
        speeds = drift.baselines(model, 4)["random"](cloud.expand(4, -1, -1)).square().mean(1)
        torch.testing.assert_close(speeds, torch.ones(4, 3), atol=0.03, rtol=0)


def test_fit_reads_its_neural_flow_where_the_book_does(monkeypatch, rng):
    study, rows = Study.open("smoke"), 3 + 2 * torch.randn(400, 2, generator=rng).double()
    system = study.ours(data := Table(rows))
    monkeypatch.setattr(networks, "train_point_denoiser", lambda *_, **__: system.model.denoiser)
    first = study.flows(system).select(slice(1))
    monkeypatch.setattr(networks, "train_flows", lambda *_, **__: (first, None))
    found, books = quiet_fit(rows, "neural", 0)(rows), learned_velocities(study, data, rows)[:1]
    assert similarity(found[None], books) > 1 - 1e-5
    assert similarity(found[None], first(data.points) * rows.std(0)) < 1 - 1e-4


def test_the_lorenz_field_is_its_own_symmetric_part_and_a_roll_has_none(rng):
    x = torch.randn(50, 3, generator=rng)
    torch.testing.assert_close(fidelity.symmetric_part(lorenz_field)(x), lorenz_field(x))
    roll = fidelity.symmetric_part(lambda p: torch.linalg.cross(torch.tensor([[1.0, 1, 0]]), p))
    assert roll(x).abs().max() < 1e-6


def test_wings_get_the_share_asked_for(rng):
    points = fidelity._with_wing_share(torch.randn(1_000, 3, generator=rng), 0.7)
    assert (points[:, 0] > 0).sum() == 700


def test_the_authors_estimate_takes_one_log_after_the_mean_over_windows_and_pairs():
    def doubling_then_still(x):  # 4 calls a step, and 100 steps a window
        calls.append(None)
        return 0.5 * (x - x[: len(x) // 2].repeat(2, 1)) * (len(calls) <= 400)

    calls, twins = [], TwinOrbits(window=10, pairs=4, bound=100)
    found = chaos.authors_estimate(doubling_then_still, 2, twins)
    assert found["exponent"] == pytest.approx(math.log((math.exp(5) + 1) / 2) / 10, rel=1e-4)
    assert found["separation"][24] == pytest.approx(1e-5 * math.exp(2.5), rel=1e-4)


def test_starts_are_drawn_until_enough_orbits_stay_bounded():
    def parting(x):  # those that start within 0.2 of the origin stay within 4
        return x * math.log(20) / 10

    twins = TwinOrbits(window=5, pairs=10)
    found = chaos.authors_estimate(parting, 1, twins)
    assert found["pairs"] == 10 and found["start"].abs() < 0.2
    assert found["exponent"] == pytest.approx(math.log(20) / 10, rel=1e-4)
    assert 0 < chaos.authors_estimate(parting, 1, replace(twins, most_starts=30))["pairs"] < 10
    lost = chaos.authors_estimate(torch.ones_like, 1, twins)
    assert lost["pairs"] == 0 and lost["exponent"].isnan() and lost["start"].isnan()
