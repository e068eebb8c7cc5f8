"""Our recipe for creatures: compact score models, and their filmed runs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import torch
from torch import Tensor

from eqflow_companion.experiments.flock_measures import typical_gap
from eqflow_companion.life.denoisers import (
    creature_denoiser,
    template_denoiser,
    train_creature_denoiser,
    unpinned,
)
from eqflow_companion.life.motion import (
    EVERY,
    LEAD,
    birth,
    designed_motion,
    live,
    matched_skew,
)
from eqflow_companion.store import films
from eqflow_companion.store.checkpoint import Checkpoint
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.study import Study
from eqflow_core.data import TARGETS, Creature, Scenes, draw_target, scatter
from eqflow_core.data.creatures import PATCH
from eqflow_core.data.scenes import random_poses
from eqflow_core.files import digest
from eqflow_core.flow import random_skew
from eqflow_core.metrics import Tracks, track
from eqflow_core.runtime import Field, noise_like
from eqflow_core.score import Denoiser, Schedule
from eqflow_core.score.images import IMAGE_ALPHA, IMAGE_LEVEL

Measure = Callable[[Tracks], Tensor]

SIGNS = {"K": 1, "−K": -1, "K = 0": 0}


@dataclass(frozen=True)
class Runs:
    """The tracks of some runs, and the film of the first."""

    tracks: list[Tracks]
    film: Tensor | None

    @property
    def first(self) -> tuple[Tensor, Tracks]:
        """The first run's film and tracks."""
        if self.film is None:
            raise ValueError("These runs were tracked, but not filmed.")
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

    @cached_property
    def denoiser(self) -> Denoiser:
        """The trained compact network."""
        study, seed, training = (
            self.study,
            self.study.settings.seed,
            self.study.settings.creature_training,
        )

        def train(checkpoint: Checkpoint) -> Tensors:
            label = f"{self.name} score"
            model = train_creature_denoiser(
                self.creature, training, seed, label, study.device, checkpoint
            )
            return {name: value.half() for name, value in model.state_dict().items()}

        key, denoiser = {"seed": seed, "training": training}, creature_denoiser()
        denoiser.load_state_dict(
            study.store.trained(f"creature-{self.name}", key, train, version=2)
        )
        return denoiser.to(study.device)

    def denoise(self, rng: torch.Generator) -> Field:
        """The estimate of the clean scenes, on a canvas shifted and turned for each call."""
        return unpinned(partial(self.denoiser, level=IMAGE_LEVEL), rng)

    def noised(self, images: Tensor, rng: torch.Generator) -> Tensor:
        """Scenes at the noise level of the dynamics, on the study's device."""
        noisy = Schedule.linear().diffuse(images, noise_like(images, rng), IMAGE_LEVEL)
        return noisy.to(self.study.device)

    def start(self, count: int, rng: torch.Generator) -> Tensor:
        """States born by reverse diffusion or, if the settings ask for it, noised scenes."""
        size = self.study.settings.canvas
        if self.study.settings.from_scene:
            return self.noised(scatter(self.creature, count, size, rng).images(), rng)
        return birth(self.denoiser, count, size, rng)[-1].clone()

    def under(self, purpose: str, matrices: Tensor, groups: int = 1) -> list[Runs]:
        """A run from its own start under each skew matrix, times γ, in equal groups."""

        def film(rng: torch.Generator, steps: int) -> Tensor:
            denoise, x = self.denoise(rng), self.start(len(matrices), rng)
            return self.live(denoise, self.study.settings.gamma * matrices, x, steps, rng)

        return self.filmed(purpose, film, len(matrices), groups)

    def runs(self) -> dict[str, Runs]:
        """The paper's dynamics, with each seed's random K times the ``SIGNS``."""
        drawn = random_skew(self.study.settings.life_seeds, 3, self.study.rng("K"))
        matrices = torch.cat([sign * drawn for sign in SIGNS.values()])
        return dict(zip(SIGNS, self.under("random", matrices, len(SIGNS)), strict=True))

    def matched(self, sign: int = 1) -> Runs:
        """One run under the K that turns the creature's own colours."""
        return self.under(f"matched{sign:+d}", sign * matched_skew(self.creature)[None])[0]

    def designed(self) -> Runs:
        """Designed motion with no K: every seed for the firefly, and one for the others."""
        count = self.study.settings.life_seeds if self.name == "firefly" else 1

        def film(rng: torch.Generator, steps: int) -> Tensor:
            x, none = self.start(count, rng), torch.zeros(count, 3, 3)
            return self.live(designed_motion(self.denoiser, rng), none, x, steps, rng)

        return self.filmed("designed", film, [LEAD, count])[0]

    def with_template(self) -> Runs:
        """Lone creatures under the matched K, with the template denoiser in place of a network."""
        settings, count = self.study.settings, self.study.settings.lone_creatures
        matrices = (settings.gamma * matched_skew(self.creature)).expand(count, 3, 3)

        def film(rng: torch.Generator, steps: int) -> Tensor:
            poses = random_poses(count, PATCH, rng)
            scenes = Scenes(self.creature, poses, torch.arange(count), count, PATCH)
            x = self.noised(scenes.images(), rng).cpu()
            return self.live(template_denoiser(scenes, IMAGE_ALPHA), matrices, x, steps, rng)

        return self.filmed("template", film, count)[0]

    def live(
        self, denoise: Field, matrices: Tensor, x: Tensor, steps: int, rng: torch.Generator
    ) -> Tensor:
        """A film at the study's η."""
        eta = self.study.settings.image_eta
        return live(denoise, IMAGE_ALPHA, matrices, eta, x, steps, rng, f"{self.name} runs")

    def filmed(
        self,
        purpose: str,
        film: Callable[[torch.Generator, int], Tensor],
        own_key: object,
        groups: int = 1,
    ) -> list[Runs]:
        """Track and store the runs that ``film`` makes, in equal groups. Only the first is filmed."""
        settings = self.study.settings

        def measure() -> Tensors:
            made = film(self.study.rng(self.name, purpose), settings.life_steps)
            result = {"film": films.pack((films.thinned(made[:, 0]) + 1) / 2)}
            for index, frames in enumerate(made.unbind(1)):
                tracks = track(self.creature, frames)
                result[str(index)] = torch.cat([tracks.poses, tracks.likeness[..., None]], -1)
            return result

        def sample(stored: Tensors) -> tuple[Tensor, Tensor]:
            fresh = track(self.creature, film(self.study.rng(self.name, purpose), EVERY)[:, 0])
            return typical_gap(fresh.poses[1], stored["0"][1]), torch.tensor(0)

        key = {
            "model": digest(self.denoiser.state_dict()),
            "start": [settings.seed, settings.canvas, settings.from_scene],
            "run": [settings.gamma, settings.image_eta, settings.life_steps, own_key],
        }
        name = f"life-{self.name}-{purpose}"
        checked = sample if purpose.startswith("matched") else None  # these have just one canvas
        stored = self.study.store.fetch(name, key, measure, version=3, ships=True, sample=checked)
        shown = 2 * films.unpack(stored.pop("film")) - 1
        tables = [stored[str(index)] for index in range(len(stored))]
        tracks = [Tracks(table[..., :3], table[..., 3], shown.shape[-1]) for table in tables]
        each = len(tracks) // groups
        return [
            Runs(tracks[n * each : (n + 1) * each], None if n else shown) for n in range(groups)
        ]
