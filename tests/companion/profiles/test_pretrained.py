import re
from dataclasses import replace

import pytest
import torch

from eqflow_companion import pretrained
from eqflow_companion.profiles.pretrained import _NETWORKS
from eqflow_companion.store.places import SOURCES
from eqflow_companion.store.results import Store
from eqflow_core.data import scatter


@pytest.fixture(autouse=True)
def no_training(monkeypatch):
    monkeypatch.setattr("torch.optim.Adam", lambda *_, **__: pytest.fail("It does not ship."))


@pytest.mark.parametrize("name", _NETWORKS)
def test_every_model_ships_and_removes_noise_from_its_own_start(name, rng):
    for network in _NETWORKS[name]:
        model = pretrained(name, network=network)
        clean, (low, high) = model.start(), model.values
        assert low <= clean.min() <= clean.max() <= high
        torch.testing.assert_close(model.K, -model.K.T)
        assert model.K.shape == (clean.shape[1],) * 2 and model.K.norm() == pytest.approx(1)
        clean = clean if clean.ndim == 4 else model.points[:2_000]
        model = replace(model, compiled=False) if clean.ndim == 4 else model
        noise = (1 - model.alpha) ** 0.5 * torch.randn(clean.shape, generator=rng)
        error = model.denoise(model.alpha**0.5 * clean + noise) - clean
        assert error.norm() < (0.3 if clean.ndim == 4 else 0.97) * noise.norm() / model.alpha**0.5
    assert any(entry["source"] == "shipped" for entry in Store.current().used.values())


def test_a_wrong_name_network_or_level_says_what_is_known():
    with pytest.raises(ValueError, match=r"Did you mean 'waves'.*firefly.*lorenz"):
        pretrained("wave")
    with pytest.raises(ValueError, match="Choose from: authors"):
        pretrained("two_moons", network="ours")
    with pytest.raises(ValueError, match="from 0 to 99"):
        pretrained("waves", level=100)
    with pytest.raises(ValueError, match="only level 10"):
        pretrained("waves", network="compact", level=20)


def test_the_firefly_refuses_scenes_in_the_wrong_range_and_rescales_them(rng):
    model = pretrained("firefly")
    scenes = scatter(model.data.creature, 1, 64, rng).images()
    with pytest.raises(ValueError, match=r"\[0, 1\].*rescaled"):
        model.noised(scenes)
    torch.testing.assert_close(model.rescaled(scenes), (scenes + 1) / 2)


def test_changing_the_denoiser_leaves_the_model_alone():
    model = pretrained("ring")
    before = model.score(model.start())
    next(model.denoiser.parameters()).zero_()
    assert torch.equal(pretrained("ring").score(model.start()), before)
    assert torch.equal(model.score(model.start()), before)


def test_the_example_on_the_api_page_moves_the_waves():
    section = (SOURCES / "book/api.md").read_text("utf-8").partition("## The book's models")[2]
    exec(re.findall(r"```python\n(.*?)```", section, re.DOTALL)[0], found := {})
    first, last = found["film"][[0, -1], 0, 1].flatten(1)
    assert 0.3 < torch.stack([first, last]).corrcoef()[0, 1] < 0.99
