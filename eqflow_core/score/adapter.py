"""Other people's diffusion models."""

from typing import Any

from torch import Tensor, nn

from eqflow_core.score.denoiser import Denoiser
from eqflow_core.score.schedule import Schedule


class _Prediction(nn.Module):
    """A model of diffusers that returns a plain tensor, less any channels of learned variance."""

    def __init__(self, unet: nn.Module) -> None:
        super().__init__()
        self.unet = unet

    def forward(self, x: Tensor, level: Tensor) -> Tensor:
        return self.unet(x, level).sample[:, : x.shape[1]]


def from_diffusers(unet: nn.Module, scheduler: Any) -> Denoiser:
    r"""Read an unconditional model of ``diffusers`` as a denoiser, whose levels are its timesteps.

    Arguments:
        unet: Such as a ``UNet2DModel``. It is frozen, and not copied.
        scheduler: Any with ``alphas_cumprod``, which is :math:`\alpha` at each level. It also
            says what the model predicts, and whether to clip.

    Example:
        >>> from diffusers import DDIMScheduler, UNet2DModel
        >>> unet = UNet2DModel(block_out_channels=(8, 8, 8, 8), norm_num_groups=4)
        >>> denoiser = from_diffusers(unet, DDIMScheduler(1_000, prediction_type="v_prediction"))
        >>> denoiser.prediction, denoiser.schedule.level(0.1)
        ('v', 99)
    """
    if not hasattr(scheduler, "alphas_cumprod"):
        raise ValueError(
            f"{type(scheduler).__name__} has no alphas_cumprod. Use a model that was trained to "
            "preserve variance, with a scheduler such as DDPMScheduler."
        )
    config = scheduler.config
    if config.get("thresholding"):
        raise ValueError("Only fixed clipping is supported. Load it with thresholding=False.")
    clip = config.get("clip_sample", False) and config.get("clip_sample_range", 1.0)
    prediction = config.get("prediction_type", "epsilon")
    schedule = Schedule(scheduler.alphas_cumprod.double())
    return Denoiser(_Prediction(unet), schedule, prediction, clip).eval().requires_grad_(False)
