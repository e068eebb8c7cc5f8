import math

import pytest
import torch

from eqflow_companion.experiments import chaos, draws
from eqflow_companion.experiments.points import System
from eqflow_companion.store.study import Study
from eqflow_core.data.lorenz import lorenz_field


def test_the_authors_flows_see_a_second_data_set_and_their_score_the_first():
    theirs = System.of(Study.open("smoke"), "lorenz")
    assert not torch.allclose(theirs.lorenz.mean, theirs.ours.lorenz.mean)
    assert theirs.score_recipe.decay == "constant" and theirs.denoiser.network.skip
    assert not theirs.ours.denoiser.network.skip


def test_the_lorenz_field_is_its_own_symmetric_part_and_a_roll_has_none(rng):
    x = torch.randn(50, 3, generator=rng)
    torch.testing.assert_close(draws.symmetric_part(lorenz_field)(x), lorenz_field(x))
    roll = draws.symmetric_part(lambda p: torch.linalg.cross(torch.tensor([[1.0, 1, 0]]), p))
    assert roll(x).abs().max() < 1e-6


def test_wings_get_the_share_asked_for(rng):
    points = draws._with_wing_share(torch.randn(1_000, 3, generator=rng), 0.7)
    assert (points[:, 0] > 0).sum() == 700


def test_the_authors_estimate_follows_the_fastest_pair(rng):
    rates = torch.tensor([0.0, 0.0, 0.0, 0.5]).repeat(2).view(1, 8, 1)  # orbits, then their twins
    found = chaos.authors_estimate(lambda x: rates * x, torch.zeros(1, 4, 1).double(), 10, rng)
    assert found.item() == pytest.approx(math.log((3 + math.exp(5)) / 4) / 10, rel=1e-4)
