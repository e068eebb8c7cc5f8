"""The paper's U-Net (Listing 1), trained on each pattern and each creature."""

import shutil
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from eqflow_companion.experiments.patterns import Pattern
from eqflow_companion.kernels import fast, speed_up
from eqflow_companion.store.checkpoint import Checkpoint
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.study import SHARD, Study
from eqflow_core.data import Creature, draw_target, scatter
from eqflow_core.files import read_tensors, write_tensors
from eqflow_core.runtime import derive_seed, generator, noise_like
from eqflow_core.score import Denoiser, image_denoiser, train_image_denoiser
from eqflow_core.score.images import IMAGE_LEVEL
from eqflow_core.training import ImageTraining

FIREFLY = "pale_firefly"
CREATURES = (FIREFLY, "taiji", "blue_dot", "blue_red_dots")
REPLICATED = ("waves", FIREFLY)
EARLY = 1 / 4  # of the training, where the early checkpoint is taken
_MILESTONES = (1 / 64, 1 / 32, 1 / 16, 1 / 8, EARLY, 3 / 8, 1 / 2, 5 / 8, 3 / 4, 7 / 8, 1)
_VALIDATION_IMAGES = 8


class _Snapshots(Checkpoint):
    """A checkpoint that also keeps the weights at some steps, in a folder beside its file."""

    def __init__(self, checkpoint: Checkpoint, steps: list[int]) -> None:
        super().__init__(checkpoint._path, checkpoint._writes)
        self.folder, self._steps = self._path.with_suffix(""), steps

    def place(self, step: int) -> Path:
        return self.folder / f"{step}.safetensors"

    def save_if_due(self, model: nn.Module, optimisers: Any, rngs: Any, history: list) -> None:
        if self._writes and len(history) in self._steps:
            state = {name: value.half() for name, value in model.state_dict().items()}
            write_tensors(self.place(len(history)), "checkpoint", state, {})
        super().save_if_due(model, optimisers, rngs, history)


@dataclass(frozen=True)
class UNet(ABC):
    """One U-Net. Replicas share their data, and differ in initial weights, batches and noise."""

    study: Study
    name: str
    replica: int = 0
    channels: ClassVar[int]

    @property
    @abstractmethod
    def training(self) -> ImageTraining | None:
        """The profile's recipe."""

    @property
    @abstractmethod
    def data_key(self) -> dict[str, object]:
        """All that :meth:`images` depends on."""

    @abstractmethod
    def images(self) -> Tensor:
        """The data set. The last tenth is kept for validation."""

    @property
    def keeps_early(self) -> bool:
        """Whether the weights at ``EARLY`` are stored too."""
        return False

    @cached_property
    def stored(self) -> Tensors:
        """The weights, and the validation ``errors`` at level 10 after some numbers of ``steps``."""
        if not self.training:
            raise ValueError(
                f"The {self.study.settings.profile} profile has no U-Nets. Use another."
            )
        key = self.data_key | {"training": self.training, "replica": self.replica}
        name, train = f"unet-{self.name}", partial(self._train, self.training)
        return self.study.store.trained(name, key, train, version=2, team=self.study.team)

    @classmethod
    def all(cls, study: Study, name: str) -> list[Self]:
        """The profile's U-Nets for one subject. The waves and the firefly have several."""
        count = study.settings.replicas if name in REPLICATED else 1
        return [cls(study, name, each) for each in range(count) if cls(study, name).training]

    def state(self, early: bool = False) -> Tensors:
        """The weights. Reading them does not import diffusers, which is slow."""
        prefix, stored = "early." if early else "final.", self.stored.items()
        return {k.removeprefix(prefix): v.float() for k, v in stored if k.startswith(prefix)}

    def denoiser(self, early: bool = False) -> Denoiser:
        """The trained model, on the study's device."""
        return self._load(self.state(early))

    def _load(self, state: Tensors) -> Denoiser:
        denoiser = image_denoiser("unet", self.channels)
        denoiser.load_state_dict(state)
        return denoiser.to(self.study.device)

    def _train(self, training: ImageTraining, checkpoint: Checkpoint) -> Tensors:
        study, total = self.study, training.recipe.steps
        steps = sorted({max(1, round(share * total)) for share in _MILESTONES})
        images, snapshots = self.images(), _Snapshots(checkpoint, steps)
        learned, kept = images.tensor_split([9 * len(images) // 10])
        seed = derive_seed(study.settings.seed, self.name, self.replica)
        label = f"{self.name} U-Net" if study.team.leads else None
        train_image_denoiser(learned, training, seed, label, snapshots, study.team, speed_up)
        if not study.team.leads:
            return {}
        seconds = torch.tensor(snapshots.cpu_seconds)
        states = {step: read_tensors(snapshots.place(step), "checkpoint")[0] for step in steps}
        errors = [
            denoising_error(self._load(s), kept[:_VALIDATION_IMAGES]) for s in states.values()
        ]
        result = {"steps": torch.tensor(steps), "errors": torch.stack(errors), "seconds": seconds}
        wanted = {"final": total} | (
            {"early": max(1, round(EARLY * total))} if self.keeps_early else {}
        )
        for prefix, step in wanted.items():
            result |= {f"{prefix}.{name}": value for name, value in states[step].items()}
        shutil.rmtree(snapshots.folder)
        return result


def denoising_error(denoiser: Denoiser, clean: Tensor) -> Tensor:
    """The mean squared error of the estimate of the clean images, at the level of the dynamics."""
    noise = noise_like(clean, generator("validation"))
    noisy = denoiser.schedule.diffuse(clean, noise, IMAGE_LEVEL)
    return (fast(denoiser)(noisy, IMAGE_LEVEL) - clean).square().mean().cpu()


class PatternUNet(UNet):
    """For a Gray-Scott pattern, with u and v scaled to [-1, 1]."""

    channels = 2

    @property
    def training(self) -> ImageTraining | None:
        return self.study.settings.pattern_unet

    @property
    def data_key(self) -> dict[str, object]:
        runs = self.study.settings.training_runs
        return Pattern(self.study, self.name).data_key | {"runs": runs}

    def images(self) -> Tensor:
        return Pattern(self.study, self.name).training_images()


class CreatureUNet(UNet):
    """For scenes of a creature. As the authors do, it leaves their colours in [0, 1]."""

    channels = 3

    @cached_property
    def creature(self) -> Creature:
        """The target picture."""
        return Creature.from_rgba(draw_target(self.name))

    @property
    def training(self) -> ImageTraining | None:
        return self.study.settings.creature_unet

    @property
    def data_key(self) -> dict[str, object]:
        settings = self.study.settings
        return {"seed": settings.seed, "scenes": [settings.training_scenes, settings.grid]}

    @property
    def keeps_early(self) -> bool:
        return self.name == FIREFLY and not self.replica

    def images(self) -> Tensor:
        settings = self.study.settings
        images = torch.empty(settings.training_scenes, 3, settings.grid, settings.grid)
        for index, shard in enumerate(images.split(SHARD)):
            rng = self.study.rng(self.name, "scenes", index)
            shard.copy_((scatter(self.creature, len(shard), settings.grid, rng).images() + 1) / 2)
        return images.to(self.study.device)
