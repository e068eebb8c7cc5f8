"""What makes a firefly travel: other settings of the paper's method, and a score with no network."""

from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from eqflow_companion.creatures.denoisers import template_denoiser
from eqflow_companion.creatures.motion import matched_skew
from eqflow_companion.experiments.species import SIGNS, Runs, Species
from eqflow_companion.store.study import Study
from eqflow_core.data import Scenes
from eqflow_core.data.scenes import random_poses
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
    "η halved": Trial(eta_factor=0.5),
    "Noise level 5": Trial(level=5),
    "Noise level 20": Trial(level=20),
    "No random shifts": Trial(pinned=True),
}


def trial(species: Species, name: str) -> Runs:
    """One run under one of the ``TRIALS``."""
    change, gamma = TRIALS[name], species.study.settings.gamma
    matrices = change.k_factor * gamma * matched_skew(species.creature)[None]

    def film(rng: torch.Generator) -> Tensor:
        born = species.denoiser(species.start(matrices, rng), IMAGE_LEVEL)
        x = species.noised(born, rng, change.level)
        plain = partial(species.denoiser, level=change.level)
        denoise = plain if change.pinned else species.denoise(rng, change.level)
        return species.live(denoise, matrices, x, rng, change.level, change.eta_factor)

    return species.filmed(
        f"trial{list(TRIALS).index(name)}", species.denoiser, film, [change, matrices.tolist()]
    )[0]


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
