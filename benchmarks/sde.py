"""Steps of the image SDE, beside Heun's method on the U-Net and on plain layers."""

import copy
from functools import partial

import torch
from torch import nn

from benchmarks.harness import SIDES, Load, Race, Work, seconds
from eqflow_core._recipe import Stepping
from eqflow_core.companion.experiments.pattern_fidelity import DT
from eqflow_core.companion.experiments.patterns import QUARTER_TURN
from eqflow_core.dynamics import ImageLangevin, record
from eqflow_core.score import Denoiser, image_denoiser
from eqflow_core.score.images import IMAGE_ALPHA, IMAGE_LEVEL
from eqflow_core.score.layers import PeriodicConv, Residual

IMAGES, STEPS = 4, 20


def with_plain_layers(denoiser: Denoiser) -> Denoiser:
    """The same network, with torch's own circular convolutions and memory layout."""
    plain = copy.deepcopy(denoiser)
    for name, layer in list(plain.named_modules()):
        if isinstance(layer, Residual):
            layer.forward = layer.plain  # type: ignore[method-assign]
        if isinstance(layer, PeriodicConv):
            own = nn.Conv2d(layer.in_channels, layer.out_channels, 3, 1, 1, padding_mode="circular")
            own.load_state_dict(layer.state_dict())
            plain.set_submodule(name, own)
    return plain.to(memory_format=torch.contiguous_format)


def run(denoiser: Denoiser, stepping: Stepping, side: int = 128) -> Work:
    sde = ImageLangevin(partial(denoiser, level=IMAGE_LEVEL), IMAGE_ALPHA, QUARTER_TURN, 0.1)
    start, rng = torch.zeros(IMAGES, 2, side, side), torch.Generator().manual_seed(0)
    return lambda: record(sde.step(stepping, DT, rng), start, STEPS, STEPS)


def races() -> list[Race]:
    compact = image_denoiser("compact", 2)
    plain = with_plain_layers(compact)
    torch.testing.assert_close(run(plain, "heun")(), run(compact, "heun")(), atol=1e-4, rtol=0)
    ours, task = seconds(run(compact, "exponential"), 5), f"{STEPS} SDE steps of {IMAGES} images"
    unet = seconds(run(image_denoiser("unet", 2), "heun"))
    return [
        Race(task, ours, "Heun's method on the U-Net", unet, "recipe and code"),
        Race(
            "The same",
            ours,
            "Heun's method on our network, in plain layers",
            seconds(run(plain, "heun"), 5),
            "code",
        ),
    ]


def load(scale: int) -> Load:
    side = SIDES[scale]
    work = run(image_denoiser("compact", 2), "exponential", side)
    return Load(f"SDE steps at {side}×{side}", work)
