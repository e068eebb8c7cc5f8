"""What runs on a GPU gives what it gives on a CPU. Without a GPU, all of this is skipped."""

from dataclasses import replace

import pytest
import torch
from torch.testing import assert_close

import eqflow_core
from eqflow_companion import pretrained
from eqflow_companion.chapters.scorecard import claims_by_topic
from eqflow_companion.commands.train import train
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import LifeRun, ShortRun, creature_runs, table_2
from eqflow_companion.store import checkpoint
from eqflow_core import data, dynamics, flow, metrics, score
from eqflow_core.runtime import generator
from eqflow_core.training import ImageTraining, Recipe

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
BRIEF = Recipe(steps=5, batch=4, rate=1e-3)


def agree(compute, tolerance=1e-3):
    on_gpu = compute("cuda")
    assert_close(on_gpu.cpu(), compute("cpu"), atol=tolerance, rtol=tolerance)
    return on_gpu


def test_a_score_and_a_flow_for_points_train_alike():
    def velocities(device):
        points = data.ring()[:512].to(device)
        denoiser = score.train_point_denoiser(points, BRIEF)
        s, alpha = denoiser.score(20), denoiser.schedule.alpha(20)
        trained = [flow.train_flows(points, s, alpha, [0, 1], BRIEF, exact=e)[0] for e in (0, 1)]
        found = torch.cat([each(points) for each in trained])
        return found - found.mean(1, keepdim=True)  # Adam moves the last bias by rounding alone

    assert agree(velocities, 0.01).is_cuda


@pytest.mark.parametrize(
    "training",
    [
        ImageTraining("compact", BRIEF, stained=0.5),
        ImageTraining("unet", BRIEF, all_levels=True, focus=0.5, muon_rate=1e-3),
    ],
)
def test_an_image_denoiser_trains_alike_and_is_saved_for_a_cpu(training, tmp_path):
    images = torch.rand(4, 2, 16, 16, generator=generator(0))

    def denoised(device):
        score.train_image_denoiser(images.to(device), training).save(tmp_path / "net")
        return score.Denoiser.load(tmp_path / "net")(images, 10)

    agree(denoised, 0.02)


def test_training_resumes_from_a_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN_SAVES", 0)
    images = torch.rand(4, 2, 16, 16, generator=generator(0)).cuda()

    def trained(steps, file):
        training = ImageTraining("unet", replace(BRIEF, steps=steps, decay="constant"))
        saves = checkpoint.Checkpoint(tmp_path / file)
        return score.train_image_denoiser(images, training, checkpoint=saves)(images, 10)

    trained(3, "broken")
    assert_close(trained(6, "broken"), trained(6, "unbroken"), atol=1e-3, rtol=0)


def test_levels_may_lie_on_the_gpu():
    def noised(device):
        x, levels = torch.ones(3, 2, device=device), torch.tensor([0, 20, 99], device=device)
        return score.Schedule.cosine().diffuse(x, x, levels)

    assert agree(noised).is_cuda


def test_sampling_agrees():
    agree(lambda device: score.generate(score.point_denoiser(2).to(device), (8, 2)), 0.01)


@pytest.mark.parametrize("stepping", ["heun", "exponential"])
@pytest.mark.parametrize("width", [1, 3])
def test_the_image_sde_agrees(stepping, width):
    images = torch.rand(4, 2, 16, 16, generator=generator(0))
    kernel = flow.skew_kernel(torch.randn(2, 2, width, width, generator=generator(1)))

    def path(device):
        denoise = score.spectral_denoiser(images.to(device), 0.9)
        step = dynamics.ImageLangevin(denoise, 0.9, kernel, 0.1).step(stepping, 0.01, generator(2))
        return dynamics.record(step, images.to(device), steps=3)

    assert agree(path, 0.01).is_cuda


@pytest.mark.parametrize(
    "measure",
    [
        lambda x: metrics.mmd_squared(x, x + 1),
        lambda x: metrics.self_similarity(x.view(4, -1, 3)),
        lambda x: metrics.lyapunov(data.lorenz_field, x, 0.01, 2, 5, generator(1)),
        lambda x: metrics.separation(data.lorenz_field, x, 0.01, 5, generator(1)),
        lambda x: metrics.power_spectrum(x.view(3, 8, 8)),
        metrics.quantiles,
    ],
)
def test_a_metric_agrees(measure):
    points = torch.randn(64, 3, generator=generator(0)).double()
    assert agree(lambda device: measure(points.to(device))).is_cuda


def test_gray_scott_agrees():
    agree(lambda device: data.final_states(data.PRESETS["waves"], 2, 32, 100, device=device))


@pytest.mark.parametrize("method", ["equations", "cycle", "neural", "training-free"])
def test_a_fitted_flow_answers_as_its_saved_copy_does_on_a_cpu(method, tmp_path):
    points = data.ring()[:2_000]
    fitted = eqflow_core.fit(points, method=method, device="cuda", progress=False)
    fitted.save(tmp_path / "flow")
    flows = {"cuda": fitted, "cpu": eqflow_core.load(tmp_path / "flow")}
    assert agree(lambda device: flows[device](points.to(device))).is_cuda


@pytest.mark.parametrize("network", ["unet", "compact"])
def test_the_shipped_models_begin_their_runs_alike(network, monkeypatch):
    def opening(device):
        monkeypatch.setenv("EQFLOW_DEVICE", device)
        waves, firefly = (pretrained(name, network=network) for name in ("waves", "firefly"))
        short = table_2(waves, ShortRun(steps=20), 1)
        life = creature_runs(firefly, LifeRun(side=64, steps=25, start="scene"))
        return torch.cat([short["cosine"][0], short["opening"][0, 0], life["opening"]])

    agree(opening, 0.01)


@pytest.mark.parametrize("topic", ["points", "patterns", "creatures"])
def test_the_book_s_models_train(topic, monkeypatch):
    monkeypatch.setenv("EQFLOW_DEVICE", "cuda")
    train(study := Study.open("smoke"), [topic])
    assert any(entry["weights"] for entry in study.store.used.values())


def test_every_claim_is_measured(monkeypatch):
    monkeypatch.setenv("EQFLOW_DEVICE", "cuda")
    assert all(claims_by_topic(Study.open("smoke")).values())
