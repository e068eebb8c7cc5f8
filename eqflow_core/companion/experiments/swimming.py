"""What makes a firefly travel: other settings of the paper's method, and a score with no network."""

from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from eqflow_core.companion.experiments.species import SIGNS, Runs, Species
from eqflow_core.companion.study import Study
from eqflow_core.data import Scenes, scatter
from eqflow_core.data.scenes import random_poses
from eqflow_core.dynamics.creatures import matched_skew
from eqflow_core.score.creatures import template_denoiser
from eqflow_core.score.images import IMAGE_ALPHA, IMAGE_LEVEL

ERROR = 0.01  # in pixels
_LONE_CANVAS = 24


@dataclass(frozen=True)
class Trial:
    """A change to the dynamics under the matched K."""

    k_factor: float = 1.0
    eta_factor: float = 1.0
    level: int = IMAGE_LEVEL
    pinned: bool = False


TRIALS = {
    "Matched K": Trial(),
    "Matched −K": Trial(k_factor=-1.0),
    "η a third as large": Trial(eta_factor=1 / 3),
    "Noise level 5": Trial(level=5),
    "Noise level 20": Trial(level=20),
    "No random shifts": Trial(pinned=True),
}


def trial(study: Study, name: str) -> Runs:
    """One run of fireflies from a scene, under one of the ``TRIALS``."""
    firefly, change, settings = Species(study, "firefly"), TRIALS[name], study.settings
    matrix = change.k_factor * settings.gamma * matched_skew(firefly.creature)

    def film(rng: torch.Generator) -> Tensor:
        scene = scatter(firefly.creature, 1, settings.canvas, rng).images()
        x, plain = (
            firefly.noised(scene, rng, change.level),
            partial(firefly.denoiser, level=change.level),
        )
        denoise = plain if change.pinned else firefly.denoise(rng, change.level)
        return firefly.live(denoise, matrix[None], x, rng, change.level, change.eta_factor)

    purpose = f"trial{list(TRIALS).index(name)}"
    return firefly.filmed(purpose, firefly.denoiser, film, [change, settings.gamma])[0]


def with_template(study: Study, sign: int, error: float) -> Runs:
    """Lone fireflies under the matched K, whose denoiser draws them ``error`` pixels too far ahead."""
    firefly, count = Species(study, "firefly"), study.settings.lone_creatures
    matrices = (sign * study.settings.gamma * matched_skew(firefly.creature)).expand(count, 3, 3)

    def film(rng: torch.Generator) -> Tensor:
        poses = random_poses(count, _LONE_CANVAS, rng)
        scenes = Scenes(firefly.creature, poses, torch.arange(count), count, _LONE_CANVAS)
        x = firefly.noised(scenes.images(), rng).cpu()
        return firefly.live(template_denoiser(scenes, IMAGE_ALPHA, error), matrices, x, rng)

    key = [count, study.settings.gamma]
    return firefly.filmed(f"template{sign:+d}-{error}", None, film, key)[0]


def template_trials(study: Study) -> dict[str, Runs]:
    """The template denoiser as it is, and with a small error under each sign."""
    flawed = {f"Error, {name}": with_template(study, sign, ERROR) for name, sign in SIGNS.items()}
    return {"No error, K": with_template(study, 1, 0.0)} | flawed
