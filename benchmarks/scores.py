"""Training the compact score network, beside Listing 1's U-Net."""

import time
from dataclasses import replace
from functools import partial

import torch

from benchmarks.harness import SIDES, Load, Race, direct_convolutions
from eqflow_companion.kernels import speed_up
from eqflow_companion.profiles.study import Study
from eqflow_companion.profiles.table import COMPACT
from eqflow_core.score import image_denoiser, train_image_denoiser
from eqflow_core.score.images import IMAGE_LEVEL
from eqflow_core.training import ImageTraining, Recipe

# As many steps as the U-Net manages in the time that COMPACT takes
RIVAL_UNET = ImageTraining("unet", Recipe(700, 1, 3e-3), stained=0.15, largest_gradient=1.0)


def compact(steps: int) -> ImageTraining:
    return replace(COMPACT, recipe=replace(COMPACT.recipe, steps=steps))


def races() -> list[Race]:
    study = Study.open()
    waves = study.pattern("waves")
    images = waves.simulate(study.settings.pattern_compact.images, "training")
    clean = waves.held_out(32)
    noisy = study.model("waves", "compact").noised(clean, study.rng("waves", "noised"))

    def trial(training: ImageTraining) -> tuple[float, float]:
        start = time.perf_counter()
        twin = speed_up if training.network == "compact" else None
        denoiser = train_image_denoiser(images, training, label=None, speed_up=twin)
        taken = time.perf_counter() - start
        return taken, float((denoiser(noisy, IMAGE_LEVEL) - clean).square().mean())

    image_denoiser("unet", 2)  # imports diffusers
    theirs, target = trial(RIVAL_UNET)
    # The rate's schedule depends on the length, so each length is a run of its own.
    for steps in (round(250 * 2 ** (n / 2)) for n in range(12)):
        ours, error = trial(compact(steps))
        if error <= target:
            task = f"A score for waves, to squared error {target:.4f} ({steps:,} steps)"
            baseline = f"The U-Net ({RIVAL_UNET.recipe.steps} steps)"
            with direct_convolutions():
                direct = trial(compact(steps))[0]
            return [
                Race(task, ours, baseline, theirs, "settings and code"),
                Race("The same", ours, "Our network, with torch's convolutions", direct, "code"),
            ]
    raise RuntimeError(f"The compact network ends at {error:.5f}, above the U-Net's {target:.5f}.")


def load(scale: int) -> Load:
    side = SIDES[scale]
    images = torch.rand(8, 2, side, side, generator=torch.Generator().manual_seed(0))
    work = partial(train_image_denoiser, images, compact(100), label=None, speed_up=speed_up)
    return Load(f"100 steps of score training at {side}×{side}", work)
