"""New samples from a denoiser."""

from collections import deque
from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from eqflow_core.runtime import generator
from eqflow_core.score.denoiser import Denoiser
from eqflow_core.score.schedule import Schedule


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
