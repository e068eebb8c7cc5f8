import math

import pytest
import torch

from eqflow_core.data import PRESETS, GrayScott, died_out, final_states


def test_without_v_a_ripple_in_u_decays_at_its_closed_form_rate():
    system, ripple = PRESETS["maze"], torch.cos(2 * math.pi * 3 * torch.arange(32) / 32)
    state = torch.stack([0.5 + 0.2 * ripple.expand(8, 32), torch.zeros(8, 32)])[None]
    factor = 1 - system.feed - system.du * (2 - 2 * math.cos(2 * math.pi * 3 / 32))
    exact = 1 - 0.5 * (1 - system.feed) ** 25 + 0.2 * factor**25 * ripple
    torch.testing.assert_close(system.advance(state, 25)[0, 0], exact.expand(8, 32))


def test_the_reaction_turns_u_into_v_and_loses_nothing(rng):
    state = 0.3 * torch.rand(1, 2, 16, 16, generator=rng)
    after = GrayScott(feed=0, kill=0).advance(state, 20)
    assert float(after.sum()) == pytest.approx(float(state.sum()), rel=1e-5)
    assert after[:, 1].sum() > 1.2 * state[:, 1].sum()


def test_runs_that_die_out_are_noticed():
    assert died_out(final_states(GrayScott(0.01, 0.09), 3, size=32, steps=500)).all()
    assert not died_out(final_states(PRESETS["maze"], 3, size=64, steps=500)).any()


def test_a_run_does_not_depend_on_how_many_are_asked_for():
    few, many = (final_states(PRESETS["life"], count, 24, 20, seed=1) for count in (2, 40))
    assert torch.equal(few, many[:2])
    assert not torch.equal(many[0], many[32])


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"du": 0.3}, "unstable.*dt below 0.8"), ({"dt": 2}, "unstable"), ({"dv": math.nan}, ">= 0")],
)
def test_unstable_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        GrayScott(0.03, 0.06, **settings)


def test_scaled_images_are_refused():
    with pytest.raises(ValueError, match=r"\(x \+ 1\) / 2"):
        PRESETS["life"].advance(-torch.ones(1, 2, 4, 4), 1)
