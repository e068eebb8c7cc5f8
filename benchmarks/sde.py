"""Steps of the image SDE, beside Heun's method on the U-Net and on plain layers."""

from functools import partial
from typing import Literal

import torch

from benchmarks.harness import SIDES, Load, Race, Work, seconds
from eqflow_companion.kernels import fast
from eqflow_companion.settings import ShortRun
from eqflow_core.dynamics import ImageLangevin, record
from eqflow_core.score import Denoiser, image_denoiser
from eqflow_core.score.images import IMAGE_ALPHA, IMAGE_LEVEL

IMAGES, STEPS, DT = 4, 20, ShortRun.dt
QUARTER_TURN = torch.tensor([[0.0, -1.0], [1.0, 0.0]])[..., None, None] / 2**0.5


def run(denoiser: Denoiser, stepping: Literal["exponential", "heun"], side: int = 128) -> Work:
    sde = ImageLangevin(partial(denoiser, level=IMAGE_LEVEL), IMAGE_ALPHA, QUARTER_TURN, 0.1)
    start, rng = torch.zeros(IMAGES, 2, side, side), torch.Generator().manual_seed(0)
    return lambda: record(sde.step(stepping, DT, rng), start, STEPS, STEPS)


def races() -> list[Race]:
    compact, plain = fast(image_denoiser("compact", 2)), image_denoiser("compact", 2)
    torch.testing.assert_close(run(plain, "heun")(), run(compact, "heun")(), atol=1e-4, rtol=0)
    ours, task = seconds(run(compact, "exponential"), 5), f"{STEPS} SDE steps of {IMAGES} images"
    unet = seconds(run(image_denoiser("unet", 2), "heun"))
    twin = seconds(run(fast(image_denoiser("unet", 2)), "heun"), 2)
    layers = seconds(run(plain, "heun"), 5)
    return [
        Race(task, ours, "Heun's method on the U-Net", unet, "settings and code"),
        Race("The same", ours, "Heun's method on our network, in plain layers", layers, "code"),
        Race("The same by Heun's method on the U-Net", twin, "diffusers' layers", unet, "code"),
    ]


def load(scale: int) -> Load:
    side = SIDES[scale]

    def work() -> object:
        return run(fast(image_denoiser("compact", 2)), "exponential", side)()

    return Load(f"SDE steps at {side}×{side}", work)
