"""Score models of the Gray-Scott patterns, and the training-free dynamics on them."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from eqflow_companion.experiments.patterns import Pattern
from eqflow_companion.experiments.unets import PatternUNet
from eqflow_companion.kernels import fast, speed_up
from eqflow_companion.store.checkpoint import Checkpoint
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.study import Study
from eqflow_core.data import PRESETS, died_out
from eqflow_core.dynamics import ImageLangevin
from eqflow_core.files import digest
from eqflow_core.score import Denoiser, image_denoiser, train_image_denoiser
from eqflow_core.score.images import IMAGE_ALPHA, IMAGE_LEVEL

QUARTER_TURN = torch.tensor([[0.0, -1.0], [1.0, 0.0]])[..., None, None] / 2**0.5  # of unit norm


def networks(study: Study) -> tuple[str, ...]:
    """The kinds of network in use. The figures and verdicts rest on the first."""
    return ("unet", "compact") if study.settings.pattern_unet else ("compact",)


def compact_state(pattern: Pattern) -> Tensors:
    """The compact network's weights, how many training runs ``died`` out, and its CPU ``seconds``."""
    study, settings = pattern.study, pattern.study.settings

    def train(checkpoint: Checkpoint) -> Tensors:
        images = pattern.training_images()
        label = f"{pattern.name} score" if study.team.leads else None
        model = train_image_denoiser(
            images, settings.image_training, settings.seed, label, checkpoint, study.team, speed_up
        )
        return {name: value.half() for name, value in model.state_dict().items()} | {
            "died": died_out((images + 1) / 2).sum(),
            "seconds": torch.tensor(checkpoint.cpu_seconds),
        }

    key = pattern.data_key | {"runs": settings.training_runs, "training": settings.image_training}
    return study.store.trained(f"compact-{pattern.name}", key, train, version=1, team=study.team)


@dataclass(frozen=True)
class PatternScore:
    """One trained ``"unet"`` or ``"compact"`` network for one pattern.

    A few calls are quicker if it is not ``compiled``, and they then check the compiled kernels too.
    """

    pattern: Pattern
    network: str
    replica: int = 0
    compiled: bool = True

    @classmethod
    def of(cls, study: Study, name: str, network: str = "") -> "PatternScore":
        """A pattern's model, by default of the kind that the verdicts rest on."""
        return cls(Pattern(study, name), network or networks(study)[0])

    @classmethod
    def all(cls, study: Study, network: str = "") -> dict[str, "PatternScore"]:
        """One model for each of the four patterns."""
        return {name: cls.of(study, name, network) for name in PRESETS}

    @cached_property
    def denoiser(self) -> Denoiser:
        """The model, on the study's device."""
        denoiser = image_denoiser(self.network, channels=2)
        denoiser.load_state_dict(self._state)
        denoiser = denoiser.to(self.pattern.study.device)
        return fast(denoiser) if self.compiled else denoiser

    @cached_property
    def _state(self) -> Tensors:
        if self.network == "unet":
            return PatternUNet(self.pattern.study, self.pattern.name, self.replica).state()
        stored = compact_state(self.pattern).items()
        return {name: value.float() for name, value in stored if name not in ("died", "seconds")}

    def denoise(self, x: Tensor) -> Tensor:
        """The estimate of the clean images, at the noise level of the dynamics."""
        return self.denoiser(x.to(self.pattern.study.device), IMAGE_LEVEL).to(x.device)

    def dynamics(self, sign: int) -> ImageLangevin:
        """The training-free SDE with γ of the given sign, or 0."""
        settings = self.pattern.study.settings
        kernel = sign * settings.gamma * QUARTER_TURN
        return ImageLangevin(self.denoise, IMAGE_ALPHA, kernel, settings.image_eta)

    @cached_property
    def key(self) -> dict[str, object]:
        """All that a measurement of the dynamics depends on, besides its own settings."""
        settings = self.pattern.study.settings
        sde = [settings.gamma, settings.image_eta]
        return self.pattern.data_key | {"model": digest(self._state), "sde": sde}
