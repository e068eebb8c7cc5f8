"""Score models and filmed runs for the four creatures."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import torch
from torch import Tensor

from eqflow_companion.creatures.denoisers import (
    creature_denoiser,
    train_creature_denoiser,
    unpinned,
)
from eqflow_companion.creatures.motion import LEAD, birth, designed_motion, live
from eqflow_companion.creatures.recipe import CreatureTraining
from eqflow_companion.store.checkpoint import Checkpoint
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.study import Study
from eqflow_core._files import digest
from eqflow_core._runtime import Field, noise_like
from eqflow_core.data import TARGETS, Creature, draw_target, scatter
from eqflow_core.dynamics.images import Stepping
from eqflow_core.flow import random_skew
from eqflow_core.metrics import Tracks, track
from eqflow_core.score import Denoiser, Schedule, image_denoiser, train_image_denoiser
from eqflow_core.score.images import IMAGE_ALPHA, IMAGE_LEVEL
from eqflow_core.training import ImageTraining

Measure = Callable[[Tracks], Tensor]

SIGNS = {"K": 1, "−K": -1, "K = 0": 0}
SETTLING_STEPS = 250  # after a start from uniform noise
_TRAINING_CANVAS = 128


@dataclass(frozen=True)
class Runs:
    """The tracks of some runs, and the film of the first."""

    tracks: list[Tracks]
    film: Tensor

    @property
    def first(self) -> tuple[Tensor, Tracks]:
        """The first run's film and tracks."""
        return self.film, self.tracks[0]

    def pooled(self, measure: Measure) -> Tensor:
        """The values of a measure over all runs, as one vector."""
        return torch.cat([measure(tracks).flatten() for tracks in self.tracks])


@dataclass(frozen=True)
class Species:
    """One of the paper's four creatures."""

    study: Study
    name: str

    @classmethod
    def all(cls, study: Study) -> list["Species"]:
        """The paper's four."""
        return [cls(study, name) for name in TARGETS]

    @cached_property
    def creature(self) -> Creature:
        """The target picture."""
        return Creature.from_rgba(draw_target(self.name))

    def scenes(self, shard: int, count: int) -> Tensor:
        """One shard of the U-Net's training images."""
        rng = self.study.rng(self.name, "scenes", shard)
        return scatter(self.creature, count, _TRAINING_CANVAS, rng).images()

    def trained(self, training: CreatureTraining | ImageTraining) -> Denoiser:
        """A score model: the creature network, or the paper's U-Net on a fixed set of scenes."""
        study, seed, scenes = (
            self.study,
            self.study.settings.seed,
            self.study.settings.training_scenes,
        )
        label = f"{self.name} score" if study.team.leads else None
        key = {"seed": seed, "training": training}
        if isinstance(training, ImageTraining):
            key["scenes"] = scenes

        def train(checkpoint: Checkpoint) -> Tensors:
            if isinstance(training, CreatureTraining):
                model = train_creature_denoiser(
                    self.creature, training, seed, label, study.device, checkpoint
                )
            else:
                images = study.data_set(self.name, {"seed": seed}, scenes, self.scenes)
                model = train_image_denoiser(images, training, seed, label, checkpoint, study.team)
            return {name: value.half() for name, value in model.state_dict().items()}

        state = study.store.trained(f"creature-{self.name}", key, train, version=2, team=study.team)
        own = isinstance(training, CreatureTraining)
        denoiser = creature_denoiser() if own else image_denoiser("unet", channels=3)
        denoiser.load_state_dict(state)
        return denoiser.to(study.device)

    @cached_property
    def denoiser(self) -> Denoiser:
        """The profile's score model."""
        return self.trained(self.study.settings.creature_training)

    def denoise(self, rng: torch.Generator, level: int = IMAGE_LEVEL) -> Field:
        """The estimate of the clean scenes. The U-Net is used as the paper uses it, unshifted."""
        plain = partial(self.denoiser, level=level)
        return plain if self.denoiser.prediction == "v" else unpinned(plain, rng)

    def noised(self, images: Tensor, rng: torch.Generator, level: int = IMAGE_LEVEL) -> Tensor:
        """Scenes at the noise level of the dynamics, on the study's device."""
        return (
            Schedule.linear().diffuse(images, noise_like(images, rng), level).to(self.study.device)
        )

    def from_uniform_noise(self, matrices: Tensor, rng: torch.Generator) -> Tensor:
        """The paper's start: what the SDE itself makes of uniform noise, denoised."""
        settings = self.study.settings
        x = 2 * torch.rand(len(matrices), 3, settings.canvas, settings.canvas, generator=rng) - 1
        x, steps = x.to(self.study.device), min(SETTLING_STEPS, settings.life_steps)
        denoise, eta = self.denoise(rng), settings.image_eta
        return live(denoise, IMAGE_ALPHA, matrices, eta, x, steps, rng, None, settings.stepping)[-1]

    def start(self, matrices: Tensor, rng: torch.Generator) -> Tensor:
        """The profile's starting states, one for each matrix."""
        if self.study.settings.birth == "uniform" and not self.study.settings.from_scene:
            return self.noised(self.from_uniform_noise(matrices, rng), rng)
        return self._born(self.denoiser, len(matrices), rng)

    def runs(self) -> dict[str, Runs]:
        """The paper's dynamics, with each seed's random K times the ``SIGNS``. Starts are independent."""
        settings = self.study.settings
        drawn = settings.gamma * random_skew(settings.life_seeds, 3, self.study.rng("K"))
        matrices = torch.cat([sign * drawn for sign in SIGNS.values()])

        def film(rng: torch.Generator) -> Tensor:
            denoise, x = self.denoise(rng), self.start(matrices, rng)
            return self.live(denoise, matrices, x, rng, stepping=settings.stepping)

        key = [settings.gamma, settings.life_seeds]
        groups = self.filmed("random", self.denoiser, film, key, groups=len(SIGNS))
        return dict(zip(SIGNS, groups, strict=True))

    def designed(self) -> Runs:
        """Designed motion with no K: every seed for the firefly, and one for the others."""
        settings = self.study.settings
        denoiser = self.trained(settings.designed_training)
        count = settings.life_seeds if self.name == "firefly" else 1

        def film(rng: torch.Generator) -> Tensor:
            x, none = self._born(denoiser, count, rng), torch.zeros(count, 3, 3)
            return self.live(designed_motion(denoiser, rng), none, x, rng)

        return self.filmed("designed", denoiser, film, [LEAD, count])[0]

    def live(
        self,
        denoise: Field,
        matrices: Tensor,
        x: Tensor,
        rng: torch.Generator,
        level: int = IMAGE_LEVEL,
        eta_factor: float = 1.0,
        stepping: Stepping = "exponential",
    ) -> Tensor:
        """A film of the profile's length."""
        settings, alpha = self.study.settings, Schedule.linear().alpha(level)
        eta, label = eta_factor * settings.image_eta, f"{self.name} runs"
        return live(denoise, alpha, matrices, eta, x, settings.life_steps, rng, label, stepping)

    def filmed(
        self,
        purpose: str,
        denoiser: Denoiser | None,
        film: Callable[[torch.Generator], Tensor],
        own_key: object,
        groups: int = 1,
    ) -> list[Runs]:
        """Track and store the runs that ``film`` makes, and split them into equal groups."""
        settings = self.study.settings

        def measure() -> Tensors:
            films = film(self.study.rng(self.name, purpose))
            firsts = films[:, :: films.shape[1] // groups]
            result = {"films": ((firsts.clamp(-1, 1) + 1) * 127.5).round().byte()}
            for index, frames in enumerate(films.unbind(1)):
                tracks = track(self.creature, frames)
                result[str(index)] = torch.cat([tracks.poses, tracks.likeness[..., None]], -1)
            return result

        key = {
            "model": denoiser and digest(denoiser.state_dict()),
            "start": [settings.seed, settings.canvas, settings.birth, settings.from_scene],
            "run": [settings.image_eta, settings.life_steps, settings.stepping, own_key],
        }
        stored = self.study.store.fetch(f"life-{self.name}-{purpose}", key, measure, version=2)
        shown = stored.pop("films") / 127.5 - 1
        tables = [stored[str(index)] for index in range(len(stored))]
        tracks = [Tracks(table[..., :3], table[..., 3], shown.shape[-1]) for table in tables]
        each = len(tracks) // groups
        return [Runs(tracks[n * each : (n + 1) * each], shown[:, n]) for n in range(groups)]

    def _born(self, denoiser: Denoiser, count: int, rng: torch.Generator) -> Tensor:
        size = self.study.settings.canvas
        if self.study.settings.from_scene:
            return self.noised(scatter(self.creature, count, size, rng).images(), rng)
        return birth(denoiser, count, size, rng)[-1].clone()
