import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from eqflow_companion.kernels import advance
from eqflow_companion.protocols.tracked import neighbour_mean
from eqflow_core.data import PRESETS, final_states
from eqflow_core.metrics import similarity
from eqflow_fit.methods.cycle.ring import CLEAR, Ring, RingFlow, circulation, deepest_hole
from eqflow_fit.methods.equations.images import local_field, local_labels, recover_local
from eqflow_fit.methods.equations.library import Basis, Library, evaluate
from eqflow_fit.methods.equations.sparse import PRICE, Moments, estimate, select
from eqflow_fit.methods.equations.weak_form import Averages
from eqflow_fit.methods.waves import Waves, leak, slowest_rate


def turned(x):
    return x.flip(1) * torch.tensor([-1, 1])


@pytest.mark.parametrize("angle", [0, 0.5, np.pi / 2])
def test_the_leak_is_the_share_of_a_flow_that_is_a_gradient(angle, rng):
    x = torch.randn(10_000, 2, generator=rng).double()
    measured, chance = leak(x, np.cos(angle) * turned(x) + np.sin(angle) * x, rng)
    assert measured == pytest.approx(np.hypot(np.sin(angle), chance), abs=0.03)
    assert 0 < chance < 0.1


def test_a_rotation_conserves_the_radius_and_a_spiral_does_not(rng):
    x = torch.randn(4_000, 2, generator=rng).double()
    assert slowest_rate(x, turned(x), rng) < 0.02 < 0.1 < slowest_rate(x, turned(x) - x, rng)


def test_the_noise_correction_recovers_the_noiseless_moments(rng):
    x = torch.rand(100_000, 2, generator=rng).double()
    library = Library(["a", "b"], torch.zeros(2), torch.ones(2), 2)
    basis, waves = Basis.of(library(x)), Waves(torch.tensor([[2.0, 1.0]]).double())
    noise = 0.1 * torch.randn(x.shape, generator=rng)
    clean = Averages.of(x, library, basis, waves, waves.slopes(x)).plain.mean(0)
    pairs = torch.cat([x + noise, x - noise])
    noisy = Averages.of(pairs, library, basis, waves, waves.slopes(pairs[: len(x)]))
    damping = np.exp(-(0.1**2) * 5 / 2)  # of the wave itself
    plain, bias = noisy.plain.mean(0), 0.1**2 * noisy.bias.sum(0).mean(0)
    assert (plain + bias - damping * clean).norm() < 0.1 * (plain - damping * clean).norm()


@given(st.integers(0, 4), st.floats(-1e3, 1e3), st.floats(1e-3, 1e3))
def test_a_terms_label_evaluates_to_the_term(degree, mean, std):
    z = torch.tensor([[0.3, -1.2], [2.0, 0.7]], dtype=torch.float64)
    means, stds = z.new_tensor([mean, 1]), z.new_tensor([std, 2])
    library = Library(["a", "b c"], means, stds, degree, ["tanh(a) - 1"])
    written = [evaluate(label, library.names, z * stds + means) for label in library.labels()]
    assert torch.allclose(torch.stack(written, 1), library(z) * library.units(), rtol=1e-4)


def test_selection_finds_a_planted_support_and_its_intervals_cover_it(rng):
    truth = torch.tensor([0.6, 0, 0, -0.8, 0, 0, 0, 0]).double()
    identity, covered = torch.eye(8).double(), []
    for _ in range(40):
        exact = torch.randn(60, 8, generator=rng).double() @ (identity - truth.outer(truth))
        moments = Moments(exact + 0.5 * torch.randn(32, 60, 8, generator=rng))
        assert select(moments, identity, 1.5 * PRICE) == [0, 3]
        found = estimate(moments, identity, [0, 3], rng)
        found = found.times(found.value[0].sign())
        covered.append(found.low[0] < 0.6 < found.high[0])
        assert found.high[0] - found.low[0] < 0.07  # four standard errors are 0.037
    assert sum(covered) >= 34


@pytest.mark.parametrize("name", ["waves", "life"])
def test_images_give_the_gray_scott_equations(name):
    system = PRESETS[name]
    images = final_states(system, 32, 128, 5_000, label=None, advance=advance)
    fit = recover_local(images)
    assert fit.degree >= 3 and fit.agreement > 0.98
    table = fit.coefficients.value
    assert similarity(local_field(table, images)[None], system.velocity(images)[None]) > 0.99
    rates = dict(zip(local_labels("uv"), table[0].tolist(), strict=True))
    assert -rates["1"] / rates["u*v^2"] == pytest.approx(system.feed, rel=0.1)


def test_a_thin_ring_is_run_at_a_speed_inverse_to_its_density(rng):
    phase = 2 * torch.pi * torch.rand(50_000, generator=rng).double()
    angle = phase + 0.5 * phase.sin()
    x = 2**0.5 * torch.stack([angle.cos(), angle.sin()], 1)
    table = circulation(x.numpy(), Ring(np.eye(2), np.zeros(2), 0), turnover=0)
    truth = turned(x) * (1 + 0.5 * phase.cos())[:, None]
    flow = RingFlow(2)
    flow.load_state_dict({"projection": torch.eye(2), "table": torch.from_numpy(table)})
    assert similarity(flow(x)[None], truth[None]) > 0.995


def test_a_hole_is_found_where_it_was_cut(rng):
    x = 1.2 * (2 * torch.rand(8_000, 2, generator=rng).double() - 1)
    centre, depth = deepest_hole(x[(x - torch.tensor([0.4, -0.2])).norm(dim=1) > 0.4].numpy())
    assert depth > CLEAR > deepest_hole(x.numpy())[1]
    assert centre == pytest.approx([0.4, -0.2], abs=0.1)


def test_a_tracked_velocity_leaves_its_own_point_out():
    points = torch.tensor([[0.0, 0.0], [0.0, 0.0], [5.0, 5.0], [6.0, 6.0]])
    assert neighbour_mean(points, torch.arange(4.0)[:, None], 1).flatten().tolist() == [1, 0, 3, 2]
