"""New samples from a denoiser."""

import torch
from torch import Tensor

from eqflow_core._runtime import generator
from eqflow_core.score.denoiser import Denoiser


@torch.no_grad()
def generate(denoiser: Denoiser, shape: tuple[int, ...], seed: int = 0) -> Tensor:
    """Draw a batch of the given shape by running the diffusion backwards (DDPM)."""
    from diffusers import DDPMScheduler  # slow to import, and only sampling needs it

    alphas = denoiser.schedule.alphas
    betas = 1 - alphas / torch.cat([alphas.new_ones(1), alphas[:-1]])
    scheduler = DDPMScheduler(
        len(betas), trained_betas=betas.tolist(), prediction_type="sample", clip_sample=False
    )
    rng = generator(seed, "generate")
    x = torch.randn(shape, generator=rng).to(next(denoiser.parameters()).device)
    for level in reversed(range(len(betas))):
        x = scheduler.step(denoiser(x, level), level, x, generator=rng, return_dict=False)[0]
    return x
