"""What ``fit`` finds, and when it admits that it has found nothing."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.integrate import odeint
from scipy.sparse import csr_array

import eqflow_core
from eqflow_companion.kernels import advance
from eqflow_core.data import PRESETS, died_out, final_states
from eqflow_core.data.attractors import ATTRACTORS, measured

pytestmark = pytest.mark.filterwarnings("ignore:The flow is not determined")


def cosine(a, b):
    a, b = np.ravel(a), np.ravel(b)
    return a @ b / np.linalg.norm(a) / np.linalg.norm(b)


def coefficients(flow):
    return {
        (equation["variable"], term["term"]): term
        for equation in flow.summary["equations"]
        for term in equation["terms"]
    }


def uneven_ring(count=3_000, seed=0):
    """Points, their velocities and their phases, on a circle that is run at uneven speed."""
    rng = np.random.default_rng(seed)
    phase = rng.uniform(0, 2 * np.pi, count)
    angle = phase + 0.6 * np.sin(phase)
    x = np.c_[np.cos(angle), np.sin(angle)]
    v = x[:, ::-1] * [-1, 1] * (1 + 0.6 * np.cos(phase))[:, None]
    return x + 0.12 * rng.standard_normal(x.shape), v, phase


@pytest.fixture(scope="module")
def oscillator():
    return ATTRACTORS["van_der_pol"].snapshots(2_000, 0).numpy()


def test_the_defaults_read_off_the_lorenz_equations():
    states = ATTRACTORS["lorenz"].snapshots(20_000, 0)
    flow = eqflow_core.fit(pd.DataFrame(measured(states, 0.02, 0), columns=list("xyz")))
    assert (flow.method, flow.determined) == ("equations", True) and flow.summary[
        "terms_determined"
    ]
    assert cosine(flow(states), ATTRACTORS["lorenz"].field(states)) > 0.999  # forwards, too
    assert flow.summary["evidence"]["noise"] == pytest.approx([0.02] * 3, abs=0.01)
    assert flow.summary["preservation"]["verdict"] == "well"

    true = {("x", "x"): -10, ("x", "y"): 10, ("y", "x"): 28, ("y", "y"): -1, ("y", "x*z"): -1}
    true |= {("z", "z"): -8 / 3, ("z", "x*y"): 1}
    found = coefficients(flow)
    assert set(found) == set(true)
    clock = 1 / (ATTRACTORS["lorenz"].field(states) / states.std(0)).square().sum(1).mean().sqrt()
    for key, term in found.items():
        width = term["high"] - term["low"]
        assert abs(term["coefficient"] - clock * true[key]) < width < 0.2 * abs(term["coefficient"])


def test_the_printed_equations_are_the_flow_in_any_units(oscillator):
    units, offset = np.array([1e-9, 1e7]), np.array([0, 5e10])
    frame = pd.DataFrame(oscillator * units + offset, columns=["a", "b"])
    flow = eqflow_core.fit(frame, reverse=True)
    printed = [
        sum(term["coefficient"] * frame.eval(term["term"].replace("^", "**")) for term in terms)
        for terms in (equation["terms"] for equation in flow.summary["equations"])
    ]
    assert np.allclose(np.transpose(printed) / units, flow(frame) / units, atol=1e-6)
    assert (
        cosine(flow(frame) / units, ATTRACTORS["van_der_pol"].field(torch.tensor(oscillator)))
        < -0.999
    )


def test_the_users_terms_are_selected_and_saved(tmp_path):
    states = ATTRACTORS["thomas"].snapshots(3_000, 0)
    frame = pd.DataFrame(states, columns=["a", "b", "c d"])
    terms = ["sin(a)", "sin(b)", "sin(`c d`)", "cos(a)", "2 * a"]  # the last is already there
    eqflow_core.fit(frame, terms=terms).save(tmp_path / "flow")
    flow = eqflow_core.load(tmp_path / "flow")
    assert {term for _, term in coefficients(flow)} == {"a", "b", "`c d`", *terms[:3]}
    assert cosine(flow(states), ATTRACTORS["thomas"].field(states)) > 0.999


def test_a_glitch_is_left_out_with_a_notice(oscillator):
    flow = eqflow_core.fit(np.vstack([oscillator, [-999, 0]]))
    assert flow.determined and len(coefficients(flow)) == 4
    assert "1 of the rows lie far" in str(flow)


CLOUDS = {
    "Gaussian": lambda rng: rng.standard_normal((2_000, 2)),
    "tilted Gaussian": lambda rng: rng.standard_normal((2_000, 3)) @ rng.standard_normal((3, 3)),
    "box": lambda rng: rng.random((2_000, 2)),
    "two clusters": lambda rng: (
        rng.standard_normal((2_000, 2)) + 4 * rng.integers(2, size=(2_000, 1))
    ),
    "line": lambda rng: rng.standard_normal((2_000, 1)) + 0.05 * rng.standard_normal((2_000, 2)),
    "counts": lambda rng: rng.poisson(3, (2_000, 2)),
    "few": lambda rng: ATTRACTORS["lorenz"].snapshots(120, 0),
}


@pytest.mark.parametrize("cloud", CLOUDS)
def test_snapshots_with_no_dynamics_in_them_are_not_determined(cloud):
    with pytest.warns(UserWarning, match="not determined"):
        flow = eqflow_core.fit(CLOUDS[cloud](np.random.default_rng(0)))
    assert (flow.method, flow.determined, flow.summary["equations"]) == ("cycle", False, None)
    assert "do not support equations" in str(flow) and "v and -v fit equally well" in str(flow)


def test_a_noisy_ring_gets_a_cycle_that_slows_where_points_crowd():
    x, v, _ = uneven_ring()
    flow = eqflow_core.fit(x)
    assert (flow.method, flow.determined) == ("cycle", True)
    assert cosine(flow(x), v) > 0.95 > cosine((x - x.mean(0))[:, ::-1] * [-1, 1], v) - 0.03
    crowded, sparse = np.linalg.norm(flow([[-1, 0], [1, 0]]), axis=1)
    assert sparse > 1.5 * crowded


@pytest.mark.parametrize("mixed", [False, True])
def test_a_cycle_is_found_among_columns_of_noise(mixed):
    x, v, _ = uneven_ring()
    rng = np.random.default_rng(1)
    mixing = np.linalg.qr(rng.standard_normal((8, 8)))[0] if mixed else np.eye(8)
    wide = np.c_[rng.standard_normal((len(x), 6)), x] @ mixing
    flow = eqflow_core.fit(wide, "cycle")
    assert flow.determined
    assert abs(cosine(flow(wide), np.c_[np.zeros((len(x), 6)), v] @ mixing)) > 0.9


HINTS = {
    "rough time": lambda t, rng: t + rng.standard_normal(len(t)),
    "many turns": lambda t, rng: t + 2 * np.pi * rng.integers(40, size=len(t)),
    "labels": lambda t, rng: pd.Series(pd.cut(t, 3, labels=["M", "A", "Z"])),
    "dates with gaps": lambda t, rng: pd.Series(pd.to_datetime(t, unit="D")).mask(
        rng.random(len(t)) < 0.5
    ),
}


@pytest.mark.parametrize("hint", HINTS)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_hint_sets_the_direction_and_nothing_else(hint, sign):
    x, _, phase = uneven_ring(1_000)
    flow = eqflow_core.fit(x, "cycle", order=HINTS[hint](sign * phase, np.random.default_rng(0)))
    assert flow.summary["direction"]["source"] == "order"
    assert np.array_equal(flow(x), sign * eqflow_core.fit(x, "cycle")(x))


@pytest.mark.parametrize("hint", [lambda t: t > 2, np.random.default_rng(0).permutation])
def test_a_hint_that_says_nothing_is_not_followed(hint):
    x, _, phase = uneven_ring(1_000)
    assert "could not settle it" in str(eqflow_core.fit(x, "cycle", order=hint(phase)))


def test_log1p_fits_the_logarithms_and_answers_in_the_data_units():
    logs = uneven_ring(1_000)[0] + 3
    counts = np.expm1(logs)
    expected = eqflow_core.fit(logs, "cycle")(logs) * (1 + counts)
    assert np.allclose(eqflow_core.fit(counts, "cycle", log1p=True)(counts), expected, atol=1e-3)


def test_many_sparse_columns_are_reduced_and_the_flow_still_takes_them_all(tmp_path):
    rng = np.random.default_rng(0)
    lag = rng.uniform(0, 2 * np.pi, (1_500, 1)) - rng.uniform(0, 2 * np.pi, 150)
    rates = np.exp(1.5 * np.cos(lag))
    counts = np.c_[rng.poisson(rates), np.zeros(len(lag))]  # one gene is silent
    eqflow_core.fit(csr_array(counts), log1p=True).save(tmp_path / "flow")
    flow = eqflow_core.load(tmp_path / "flow")
    assert flow.determined and "151 columns were reduced to 20" in str(flow)
    v = flow(counts) / (1 + counts)
    assert abs(cosine(v[:, :-1], np.sin(lag) * rates / (1 + rates))) > 0.9
    assert not v[:, -1].any()


def test_a_law_with_a_corner_is_found_without_being_offered():
    def rates(state, _=0):
        x, y, z = state
        return [y, z, -0.6 * z - y + abs(x) - 1]

    rng = np.random.default_rng(0)
    states = odeint(rates, [0, 0, 0], np.arange(0, 4_000, 0.21))[400:]
    flow = eqflow_core.fit(states + 0.02 * states.std(0) * rng.standard_normal(states.shape))
    assert flow.determined and cosine(flow(states), np.transpose(rates(states.T))) > 0.995
    assert flow.summary["evidence"]["pursued"] and not flow.summary["terms_determined"]


def test_equations_of_a_limit_cycle_come_with_a_phase(oscillator):
    flow = eqflow_core.fit(oscillator, "equations")
    phase = flow.phase(oscillator)
    steps = (flow.phase(oscillator + 0.02 * flow(oscillator)) - phase + 0.5) % 1 - 0.5
    assert steps.mean() > 0 and steps.std() < 0.4 * steps.mean()


def test_arcsinh_fits_the_transformed_values_and_answers_in_the_data_units():
    plain = 2 * uneven_ring(1_000)[0] + 2
    x = 150 * np.sinh(plain)
    expected = eqflow_core.fit(plain, "cycle")(plain) * 150 * np.cosh(plain)
    assert cosine(eqflow_core.fit(x, "cycle", arcsinh=150)(x), expected) > 0.999
    assert "arcsinh=150" in str(eqflow_core.fit(x, "cycle"))


@pytest.mark.parametrize("crop", [None, 88])
def test_still_images_give_their_equations_whether_or_not_they_wrap(crop, tmp_path):
    images = final_states(PRESETS["waves"], 32, 96, 1_500, label=None, advance=advance)
    images = images[~died_out(images)]
    truth, images = PRESETS["waves"].velocity(images), images[..., :crop, :crop].numpy()
    eqflow_core.fit(images, columns=["u", "v"]).save(tmp_path / "flow")
    flow = eqflow_core.load(tmp_path / "flow")
    assert flow(images[0]).shape == images.shape[1:] and "∇²u" in str(flow) and flow.determined
    assert cosine(flow(images)[..., 1:87, 1:87], truth[..., 1:87, 1:87]) > 0.98  # forwards, too


def test_images_of_noise_are_not_determined():
    noise = np.random.default_rng(0).standard_normal((24, 2, 24, 24))
    assert not eqflow_core.fit(noise + np.roll(noise, 1, 2) + np.roll(noise, 1, 3)).determined
