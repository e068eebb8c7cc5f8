"""Where diffusers comes in: its pretrained models, and its sampler."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor, nn

from eqflow_core.runtime import generator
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
    # A scheduler that reads the files of another kind makes up betas, but keeps their settings.
    has_made_up_betas = "beta_schedule" in config.get("_use_default_values", ())
    is_another_kind = has_made_up_betas and (config.get("sigma_max") or config.get("shift"))
    if is_another_kind or config.get("use_flow_sigmas"):
        raise ValueError(
            "This model's own scheduler has no betas, as in flow matching or exploding variance, so its "
            "score would be wrong. Use a model that was trained to preserve variance."
        )
    if config.get("thresholding"):
        raise ValueError("Only fixed clipping is supported. Load it with thresholding=False.")
    clip = config.get("clip_sample", False) and config.get("clip_sample_range", 1.0)
    prediction = config.get("prediction_type", "epsilon")
    schedule = Schedule(scheduler.alphas_cumprod.double())
    return Denoiser(_Prediction(unet), schedule, prediction, clip).eval().requires_grad_(False)


@torch.no_grad()
def reverse_diffusion(
    denoise: Callable[[Tensor, int], Tensor],
    schedule: Schedule,
    x: Tensor,
    rng: torch.Generator,
    stop: int = -1,
) -> Iterator[Tensor]:
    """The states of DDPM from pure noise ``x`` down to level ``stop``, by default to clean samples."""
    from diffusers import DDPMScheduler  # slow to import, and only sampling needs it

    alphas = schedule.alphas
    betas = 1 - alphas / torch.cat([alphas.new_ones(1), alphas[:-1]])
    scheduler = DDPMScheduler(
        len(betas), trained_betas=betas.tolist(), prediction_type="sample", clip_sample=False
    )
    for level in range(len(betas) - 1, stop, -1):
        x = scheduler.step(denoise(x, level), level, x, generator=rng, return_dict=False)[0]
        yield x


def generate(denoiser: Denoiser, shape: tuple[int, ...], seed: int = 0) -> Tensor:
    r"""Draw a batch of the given shape by running the diffusion backwards.

    .. math:: x_{t-1} \sim q\big(x_{t-1} \mid x_t, \hat x_0(x_t)\big)

    Example:
        >>> from eqflow_core.score import point_denoiser
        >>> generate(point_denoiser(dim=2), shape=(5, 2)).shape
        torch.Size([5, 2])
    """
    rng = generator(seed, "generate")
    x = torch.randn(shape, generator=rng)
    x = x.to(next(denoiser.parameters(), x).device)
    return deque(reverse_diffusion(denoiser, denoiser.schedule, x, rng), maxlen=1).pop()
