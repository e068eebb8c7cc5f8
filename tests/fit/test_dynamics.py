"""Noise that drives a system, and what can be done with a flow."""

import numpy as np
import pandas as pd
import pytest
import sympy
import torch

import eqflow_core
from benchmarks.driven_systems import AMBIGUOUS, DRIVEN, signed_cosine
from eqflow_core import data
from eqflow_core.data.attractors import ATTRACTORS, measured

pytestmark = [
    pytest.mark.filterwarnings("ignore:The flow is not determined"),
    pytest.mark.xdist_group("dynamics"),
]
SYSTEM = DRIVEN["brusselator"]


@pytest.fixture(scope="module")
def states():
    return SYSTEM.snapshots(20_000, 1)


@pytest.fixture(scope="module")
def flow(states, tmp_path_factory):
    file = tmp_path_factory.mktemp("driven") / "flow"
    eqflow_core.fit(pd.DataFrame(states.numpy(), columns=["a", "b c"])).save(file)
    return eqflow_core.load(file)


def test_noise_gives_the_drift_its_direction_and_its_own_size(flow, states):
    summary, truth = flow.summary, SYSTEM.drift(states)
    assert flow.determined and summary["terms_determined"]
    assert (summary["noise"], summary["direction"]["source"]) == ("dynamical", "noise")
    assert signed_cosine(states, flow(states), truth) > 0.999
    assert sum(len(each["terms"]) for each in summary["equations"]) == SYSTEM.terms
    clock = float(truth.norm() / flow(states).norm())
    assert [clock * d["value"] for d in summary["diffusion"]] == pytest.approx([0.005] * 2, rel=0.3)


def test_errors_of_measurement_are_not_taken_for_kicks():
    x = measured(ATTRACTORS["van_der_pol"].snapshots(4_000, 0), 0.04, 0)
    summary = eqflow_core.fit(x).summary
    assert (summary["noise"], summary["diffusion"]) == ("measurement", None)


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_a_cloud_that_many_drifts_give_is_not_determined(name):
    assert not eqflow_core.fit(AMBIGUOUS[name].snapshots(2_500, 0)).determined


def test_the_fixed_point_and_its_eigenvalues_are_the_brusselators(flow):
    (rest,) = flow.fixed_points()
    assert rest.stability == "unstable" and rest.point == pytest.approx([1, 3], abs=0.02)
    assert abs(np.angle(rest.eigenvalues[0])) == pytest.approx(np.pi / 3, abs=0.05)


def test_simulation_keeps_the_cloud_and_without_noise_falls_onto_the_cycle(flow, states):
    starts, times = states[:1_000].numpy(), [0, 10, 20]
    noisy, smooth = (flow.simulate(starts, times, noise=noise) for noise in (True, False))
    assert noisy.shape == (3, 1_000, 2) and np.allclose(noisy[0], starts)
    assert np.array_equal(noisy, flow.simulate(starts, times))
    assert flow.check(noisy[-1])["verdict"] == "well"
    nearest = [np.linalg.norm(each[-1] - [1, 3], axis=1).min() for each in (noisy, smooth)]
    assert nearest[0] < nearest[1] - 0.1
    assert np.allclose(
        flow.simulate(starts[0], [0, 1e-4], noise=False)[1],
        starts[0] + 1e-4 * flow(starts[0]),
        atol=1e-6,
    )
    with pytest.raises(ValueError, match="rising"):
        flow.simulate(starts[0], 5)


def test_a_check_tells_new_rows_from_another_systems(flow, states):
    assert flow.check(SYSTEM.snapshots(3_000, 2))["verdict"] == "well"
    assert flow.check(states[states[:, 0] > 0.7])["verdict"] != "well"


def test_the_symbolic_equations_are_the_flow(flow, states):
    rates = flow.to_sympy()
    values = sympy.lambdify(list(rates), list(rates.values()))(*states.numpy().T)
    assert np.allclose(np.transpose(values), flow(states))
    assert r"\frac{d\, \text{b c}}{dt}" in flow._repr_latex_()


def test_a_cycle_is_differentiable_and_says_what_it_lacks():
    cycle = eqflow_core.fit(points := data.ring(600).double(), "cycle")
    x, step = points[:5].clone().requires_grad_(), torch.tensor([1e-2, 0])
    (slopes,) = torch.autograd.grad(cycle(x)[:, 1].sum(), x)
    assert torch.allclose(slopes[:, 0], (cycle(x + step) - cycle(x - step))[:, 1] / 2e-2, atol=0.02)
    assert cycle._repr_latex_() is None
    for missing in (cycle.fixed_points, cycle.to_sympy):
        with pytest.raises(ValueError, match="method='equations'"):
            missing()
