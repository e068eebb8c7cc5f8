"""The front door for images: the Gaussian and training-free flows, and folders of pictures."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import eqflow_core
from eqflow_companion.cli import main
from eqflow_core.training import Recipe
from eqflow_fit import image_flows, read_table


@pytest.fixture(autouse=True)
def brief_training(monkeypatch):
    monkeypatch.setattr(
        image_flows, "_TRAINING", replace(image_flows._TRAINING, recipe=Recipe(150, 4, 3e-3))
    )


def waves(shift=0.0, shape=(27, 36)):
    """Plane waves that do not wrap round, in channels of very different units."""
    rng, (y, x) = np.random.default_rng(0), np.indices(shape)
    angle, phase = rng.uniform(0, 2 * np.pi, (2, 40, 1, 1))
    place = 0.4 * (x * np.cos(angle) + y * np.sin(angle)) + phase - shift
    return np.stack([500 + 300 * np.cos(place), 0.01 * np.cos(place + 1)], 1)


def cosine(a, b):
    a, b = (each / waves().std((0, 2, 3))[:, None, None] for each in (a, b))
    return (a * b).sum() / np.linalg.norm(a) / np.linalg.norm(b)


@pytest.mark.parametrize("reverse", [False, True])
def test_the_gaussian_flow_moves_waves_in_their_own_units(reverse):
    x, flow = waves(), eqflow_core.fit(waves(), "gaussian", reverse=reverse)
    true = (waves(0.01) - x) * (-1 if reverse else 1)
    assert not flow.determined and cosine(flow(x), true) > 0.95
    for noise in (True, False):
        film = flow.simulate(x[:4], [0, 1], noise=noise)
        assert_array_equal(film[0], x[:4])
        assert cosine(film[1] - film[0], true[:4]) > 0.5


@pytest.mark.parametrize("method", image_flows.METHODS)
def test_it_is_saved_whole_and_each_image_has_its_own_rates(method, tmp_path):
    x, flow = waves()[:3], eqflow_core.fit(waves(), method)
    flow.save(tmp_path / "flow")
    again = eqflow_core.load(tmp_path / "flow")
    assert_array_equal(again(x), flow(x))
    assert_array_equal(again.simulate(x[0], [0, 0.2]), flow.simulate(x[0], [0, 0.2]))
    assert cosine(flow(x[1]), flow(x)[1]) > 0.9999 and "not determined" in str(again)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (waves()[:, :1], "needs two"),
        (waves()[:, [0, 0, 0]], "needs two"),
        (waves()[:, :, 0, 0], "is for images"),
    ],
)
def test_what_has_no_second_channel_is_refused(x, message):
    with pytest.raises(ValueError, match=message):
        eqflow_core.fit(x, "gaussian")


def test_a_folder_of_pictures_gives_rates_and_a_film(tmp_path):
    x = (100 + waves() * np.array([0.1, 5_000])[:, None, None]).astype(np.uint8)
    (folder := tmp_path / "stills").mkdir()
    for n, image in enumerate(x):
        Image.fromarray(np.stack([*image, 0 * image[0]], -1)).save(folder / f"{n:02}.PNG")
    for stray in ("notes.txt", "._00.PNG"):
        (folder / stray).write_text("not a picture")
    assert_array_equal(read_table(folder).values, x)
    assert main(["fit", str(folder), "--method", "gaussian", "--out", str(tmp_path / "out")]) == 0
    flow = eqflow_core.load(tmp_path / "out/model.safetensors")
    assert_allclose(np.load(tmp_path / "out/velocities.npy"), flow(x), atol=1e-3)
    assert "data:image/webp" in (tmp_path / "out/report.html").read_text("utf-8")

    Image.new("RGB", (5, 5)).save(folder / "odd.png")
    with pytest.raises(ValueError, match=r"odd\.png has the shape"):
        read_table(folder)


def test_the_manual_s_examples_run(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "book/images.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), found := {})
    assert_array_equal(found["images"], found["waves"])
    assert found["film"].shape == (41, 2, 48, 48) and found["frames"].shape == (3, 3, 32, 32)
    assert found["ours"].mean() > 2 * found["no_flow"].mean()
