import re
from pathlib import Path

import diffusers
import pytest
import torch
from diffusers import DDIMScheduler, DDPMScheduler, UNet2DModel
from torch import nn

from eqflow_core import score
from eqflow_core.files import UnreadableFileError, write_tensors
from eqflow_core.runtime import seeded
from eqflow_core.score import Denoiser, from_diffusers
from eqflow_core.training import ImageTraining, Recipe

PAGE = Path(__file__).parents[3] / "book/models.md"


def tiny_unet(**changes):
    blocks = {"down_block_types": ["DownBlock2D"], "up_block_types": ["UpBlock2D"]}
    sizes = {"block_out_channels": [4], "layers_per_block": 1, "norm_num_groups": 2}
    with seeded(0):
        return UNet2DModel(8, add_attention=False, dropout=0.5, **blocks, **sizes, **changes)


class Scale(nn.Module):
    """The best denoiser for a centred Gaussian at one level is a multiple of its input."""

    def __init__(self):
        super().__init__()
        self.factor = nn.Parameter(torch.zeros(()))

    def forward(self, x, level):
        return self.factor * x


@pytest.fixture
def x(rng):
    return torch.randn(2, 3, 8, 8, generator=rng)


@pytest.mark.parametrize("prediction", ["epsilon", "v_prediction", "sample"])
@pytest.mark.parametrize("clipping", [{}, {"clip_sample": False}, {"clip_sample_range": 0.3}])
@pytest.mark.parametrize("levels", [7, 1_000])
def test_the_clean_estimate_is_the_schedulers_own(prediction, clipping, levels, x):
    unet, scheduler = tiny_unet(), DDPMScheduler(levels, prediction_type=prediction, **clipping)
    denoiser = from_diffusers(unet, scheduler)
    level = denoiser.schedule.level(0.5)
    theirs = scheduler.step(unet(x, level).sample, level, x).pred_original_sample
    assert level == (levels - 1) // 2
    torch.testing.assert_close(denoiser(x, level).numpy(), theirs.numpy())


def test_a_learned_variance_is_left_out(x):
    unet, scheduler = tiny_unet(out_channels=6), DDPMScheduler(variance_type="learned_range")
    ours = from_diffusers(unet, scheduler)(x, 50)
    torch.testing.assert_close(ours, scheduler.step(unet(x, 50).sample, 50, x).pred_original_sample)


@pytest.mark.parametrize("name", ["DDIM", "PNDM", "EulerDiscrete", "DPMSolverMultistep"])
def test_any_scheduler_with_alphas_will_do(name):
    denoiser = from_diffusers(tiny_unet(), getattr(diffusers, f"{name}Scheduler")(12))
    assert denoiser.schedule.alpha(0) == pytest.approx(1 - 1e-4)
    assert bool(denoiser.clip) == (name == "DDIM")
    assert score.generate(denoiser, (1, 3, 8, 8)).isfinite().all()


def test_other_schedulers_are_refused():
    with pytest.raises(ValueError, match="no alphas_cumprod"):
        from_diffusers(tiny_unet(), diffusers.FlowMatchEulerDiscreteScheduler())
    with pytest.raises(ValueError, match="thresholding=False"):
        from_diffusers(tiny_unet(), DDPMScheduler(thresholding=True))


@pytest.mark.parametrize("name", ["FlowMatchEulerDiscrete", "ScoreSdeVe", "EDMEuler"])
def test_a_model_with_no_betas_is_refused_whichever_scheduler_reads_its_files(name, tmp_path):
    getattr(diffusers, f"{name}Scheduler")().save_pretrained(tmp_path)
    with pytest.raises(ValueError, match="own scheduler has no betas"):
        from_diffusers(tiny_unet(), DDIMScheduler.from_pretrained(tmp_path))


def test_a_model_with_betas_may_change_its_scheduler(tmp_path):
    (own := DDPMScheduler()).save_pretrained(tmp_path)
    for other in (DDIMScheduler.from_pretrained(tmp_path), DDIMScheduler.from_config(own.config)):
        assert from_diffusers(tiny_unet(), other).schedule.alpha(9) == own.alphas_cumprod[9]


def test_a_network_that_was_trained_at_one_level_refuses_the_others(tmp_path):
    training = ImageTraining("unet", Recipe(1, 1, 1e-3))
    score.train_image_denoiser(x := torch.zeros(1, 1, 8, 8), training).save(tmp_path / "saved")
    denoiser = Denoiser.load(tmp_path / "saved")
    assert denoiser(x, denoiser.schedule.level(0.1)).isfinite().all()
    with pytest.raises(ValueError, match="only noise level 10"):
        denoiser(x, 50)


def test_the_manuals_code_runs_on_a_local_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    diffusers.DDPMPipeline(tiny_unet(), DDPMScheduler()).save_pretrained("tiny")
    blocks, found = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL), {}
    code = "\n".join(blocks[:3])
    assert code.count("google/ddpm-cifar10-32") == 1
    exec(code.replace("google/ddpm-cifar10-32", "tiny"), found)
    assert found["film"].abs().max() <= 1 and not torch.equal(*found["film"][[0, -1]])
    assert (tmp_path / "motion.png").is_file()


def test_a_module_learns_the_wiener_factor_on_images(rng):
    images = torch.rand(256, 1, 8, 8, generator=rng) - 0.5
    training = ImageTraining("compact", Recipe(100, 16, 0.1), augment=False)
    denoiser = score.train_image_denoiser(images, training, network=Scale())
    alpha = denoiser.schedule.alpha(10)
    best = alpha**0.5 / (alpha + 12 * (1 - alpha))
    assert float(denoiser.network.factor) == pytest.approx(best, abs=0.02)


def test_a_module_learns_the_mean_noise_share_on_points(rng):
    points, module = torch.randn(4_000, 2, generator=rng), Scale().double()
    denoiser = score.train_point_denoiser(points, Recipe(100, 512, 0.1), network=module)
    best = float((1 - denoiser.schedule.alphas).sqrt().mean())
    assert float(module.factor) == pytest.approx(best, abs=0.02)


@pytest.mark.parametrize(
    ("make", "shape"),
    [
        (lambda: score.point_denoiser(3, "v_prediction", seed=1, skip=True), (5, 3)),
        (lambda: score.point_denoiser(3, seed=1).double(), (5, 3)),
        (lambda: score.point_denoiser(3, seed=1).bfloat16(), (5, 3)),
        (lambda: score.image_denoiser("compact", 2, seed=1), (1, 2, 8, 8)),
        (lambda: score.image_denoiser("unet", 1, seed=1), (1, 1, 8, 8)),
    ],
)
def test_our_networks_load_without_help(make, shape, tmp_path, rng):
    denoiser, x = make(), 3 * torch.randn(shape, generator=rng)
    denoiser.save(str(tmp_path / "saved"))
    before = torch.get_rng_state()
    loaded = Denoiser.load(str(tmp_path / "saved"))
    assert (loaded.score(10)(x).numpy() == denoiser.score(10)(x).numpy()).all()
    assert torch.equal(before, torch.get_rng_state())


def test_another_network_loads_into_one_of_its_design(tmp_path, x):
    path, scheduler = tmp_path / "saved", DDPMScheduler(500, clip_sample_range=2.0)
    denoiser = from_diffusers(tiny_unet(), scheduler)
    denoiser.save(path)
    blank = from_diffusers(tiny_unet(), DDPMScheduler()).network
    blank.unet.conv_in.weight.zero_()
    assert torch.equal(Denoiser.load(path, blank)(x, 400), denoiser(x, 400))
    with pytest.raises(ValueError, match="network="):
        Denoiser.load(path)
    with pytest.raises(ValueError, match="like the one saved"):
        Denoiser.load(path, Scale())


def test_another_kind_of_file_is_refused(tmp_path):
    write_tensors(tmp_path / "flow", "flow", {}, {})
    with pytest.raises(UnreadableFileError, match="not an eqflow denoiser"):
        Denoiser.load(tmp_path / "flow")
