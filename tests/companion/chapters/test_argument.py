"""The first page, the README and Chapter 6 state these in words. The shipped results must bear them out."""

import math

import pytest
import torch

from eqflow_companion.chapters import causes, changes, equations, gaussian, turing, uniqueness
from eqflow_companion.profiles.study import Study
from eqflow_core.data import ATTRACTORS


@pytest.fixture
def study():
    return Study.open()


@pytest.mark.parametrize(
    ("matrix", "share"), [([[0, -1], [1, 0]], 0), ([[0, 1], [0, 0]], 0.5), ([[1, 0], [0, -1]], 1)]
)
def test_a_rotation_has_no_strain_a_shear_half_and_a_stretch_all(matrix, share, rng):
    class Linear(list):
        def __call__(self, x):
            return x @ torch.tensor(matrix).float().T

    assert causes.strain_share(Linear([0]), torch.randn(9, 2, generator=rng)) == share


def test_the_cosine_splits_into_a_part_that_reverses_and_one_that_stays():
    parts = changes.split({"cosine": torch.tensor([[0.3, -0.1]])})
    assert [float(each) for each in parts.values()] == pytest.approx([0.3, -0.2, 0.1])


def test_the_penalty_on_strain_makes_the_flows_agree(study):
    usual, weak, free = (causes.Condition.of(study, k=k) for k in (10.0, 100.0, math.inf))
    assert usual.self_similarity.mean() > weak.self_similarity.mean() > 0.95
    assert free.self_similarity.mean() < 0.85
    assert usual.strain.max() < free.strain.min()


def test_the_rotation_is_true_round_one_centre_and_on_lorenz_only_through_errors(study):
    for name in ("van_der_pol", "halvorsen", "lorenz_96"):
        assert equations.papers_method(study, name).mean() > 0.8
    found = {name: each.mean() for name, each in causes.by_symmetry(study).items()}
    usual = uniqueness.over_replicates(study, study.system("lorenz"))["learned"].mean()
    assert 3 * found["exact"] < min(found["score_error"], found["unequal_wings"], usual)


def test_sparser_data_raise_fidelity_and_not_uniqueness(study):
    sharp, usual, blurred = (causes.Condition.of(study, tau=tau) for tau in (0.05, 0.2, 0.4))
    assert sharp.fidelity.mean() > usual.fidelity.mean() > blurred.fidelity.mean()
    assert (
        sharp.self_similarity.mean() < usual.self_similarity.mean() < blurred.self_similarity.mean()
    )


def test_a_gaussian_does_as_well_as_the_network_and_more_training_does_worse(study):
    for name in turing.MOVING:
        network, plain = changes.on_network(study, name), changes.on_gaussian(study, name)
        assert plain["similarity"].mean() > network["similarity"].mean() - 0.05
    by_training = causes.waves_by_training(study)
    for part in ("similarity", "reverses"):
        means = [float(each[part].mean()) for each in by_training]
        assert means == sorted(means, reverse=True)


def test_both_deliberate_assumptions_beat_the_paper(study):
    for name in turing.MOVING:
        found = gaussian.cosines(gaussian.trials(study, name), "velocity")
        assert found["gaussian"].mean() > 0.7 and found["paper"].mean() < 0.1
    assert all(equations.trials(study, name)["cosine"].mean() > 0.99 for name in ATTRACTORS)
