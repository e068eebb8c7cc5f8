"""The callbacks of the widgets that train, called as their controls call them."""

from base64 import b64encode
from dataclasses import replace
from io import BytesIO

import pytest
import torch
from PIL import Image, ImageDraw

from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols.drift import share_kept
from eqflow_companion.settings import CreatureTraining, Drift
from eqflow_companion.show.play import creature_studio, flow_studio
from eqflow_companion.show.play.creature_studio import CreatureStudio
from eqflow_companion.show.play.flow_studio import FlowStudio, points_in
from eqflow_core.training import Recipe


@pytest.fixture
def study():
    smoke, recipe = Study.open("smoke").settings, Recipe(10, 32, 0.01)
    tiny = {
        name: replace(getattr(smoke, name), recipe=recipe) for name in ("our_score", "our_flows")
    }
    return Study(replace(smoke, creature_compact=CreatureTraining(Recipe(2, 2, 1e-3)), **tiny))


def drawing(*corners):
    picture, buffer = Image.new("RGBA", (256, 256)), BytesIO()
    if corners:
        ImageDraw.Draw(picture).line(corners, "#D55E00", width=20)
    picture.save(buffer, "png")
    return buffer.getvalue()


def draw(studio, *corners):
    studio.sketch.pad.value = b64encode(drawing(*corners)).decode()


def press(studio):
    studio.job.start_button.click()
    studio.job.wait()
    assert "alert" not in studio.job.notice.value
    _, demo = studio.result.children
    return demo


def test_samples_follow_the_ink_with_y_upwards():
    x, y = points_in(drawing((20, 230), (230, 20)), seed=0).T
    assert (x * y).mean() > 0.9 and abs(x.mean()) < 1e-4 and x.abs().max() <= 2.2


def test_the_flow_studio_previews_and_trains_what_was_chosen(study):
    studio = FlowStudio(study)
    previews, first = {studio.preview.value}, press(studio)
    studio.tau.value = 0.5
    previews.add(studio.preview.value)
    blurred = press(studio)
    assert (first.config["level"], blurred.config["level"]) == (19, 49)
    assert first.files["two_moons"] != blurred.files["two_moons"] and first.comm is None
    studio.data.value = "ring"
    assert len(previews | {studio.preview.value}) == 3
    assert list(press(studio).files) == ["ring"] and "step 10<" in studio.curve.value


def test_the_flow_studio_says_whether_the_cloud_is_kept_and_old_news_goes(study, monkeypatch):
    studio = FlowStudio(study)
    for share, words in ((0.97, "keeps the cloud"), (0.4, "does not keep the cloud")):
        monkeypatch.setattr(flow_studio, "share_kept", lambda *_, share=share: share)
        press(studio)
        assert words in studio.job.notice.value and f"{share:.0%}" in studio.job.notice.value
    studio.data.value = "ring"
    assert not studio.job.notice.value and "Two moons" in studio.result.children[0].value


@pytest.mark.parametrize(("pull", "least", "most"), [(0, 0.95, 1), (-0.1, 0, 0.6), (0.1, 0, 0.6)])
def test_a_turn_keeps_a_gaussian_and_a_spiral_does_not(rng, pull, least, most):
    cloud, rule = torch.randn(4_000, 2, generator=rng), torch.tensor([[pull, 1], [-1.0, pull]])
    assert least <= share_kept(lambda x: x @ rule, cloud, Drift()) <= most


def test_a_drawing_gets_one_score_model_for_all_noise_levels(study, monkeypatch):
    studio, trained, train = FlowStudio(study), [], flow_studio.train_point_denoiser
    monkeypatch.setattr(
        flow_studio, "train_point_denoiser", lambda *a, **k: trained.append(1) or train(*a, **k)
    )
    studio.data.value = flow_studio.DRAWN
    assert studio.source.children == (studio.sketch,)
    draw(studio, (20, 20), (200, 90))
    press(studio)
    studio.tau.value = 0.1
    press(studio)
    assert len(trained) == 1
    draw(studio, (20, 200), (200, 90))
    press(studio)
    assert len(trained) == 2


@pytest.mark.parametrize("kind", [FlowStudio, CreatureStudio])
def test_an_empty_or_cleared_pad_is_an_error_in_the_widget(study, kind):
    studio = kind(study)
    (studio.data if kind is FlowStudio else studio.kind).value = "your_drawing"
    assert "Draw something" in studio.notice.value
    draw(studio, (20, 20), (200, 90))
    assert "alert" not in studio.notice.value and "<img" in studio.preview.value
    draw(studio)
    studio.job.start_button.click()
    studio.job.wait()
    assert "Draw something" in studio.notice.value and "Draw something" in studio.job.notice.value
    assert not studio.preview.value and not studio.result.children


def test_a_picked_creature_needs_no_training_at_the_laptop_profile():
    studio = CreatureStudio(Study.open("laptop"))
    before, studio.kind.value = studio.preview.value, "taiji"
    assert studio.preview.value != before
    assert press(studio).config["creatures"] == {"taiji": "Taiji"} and not studio.curve.value


def test_an_uploaded_creature_is_trained_once(study, upload):
    studio = CreatureStudio(study)
    studio.kind.value = creature_studio.UPLOADED
    assert "Press Upload" in studio.notice.value
    studio.kind.value = "firefly"
    upload(studio, "notes.png", b"not a picture")
    assert "Cannot read notes.png as a picture" in studio.notice.value
    upload(studio, "worm.png", drawing((120, 30), (140, 220)))
    first = press(studio)
    assert "worm.png" in studio.result.children[0].value
    assert first.module == "life" and "Loss: creature" in studio.curve.value
    assert press(studio).files == first.files and not studio.curve.value
