"""Data and score models for the four Gray-Scott patterns."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from eqflow_companion.kernels import advance, fast, speed_up
from eqflow_companion.store.checkpoint import Checkpoint
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.study import Study
from eqflow_core._files import digest
from eqflow_core._runtime import Field, derive_seed, noise_like
from eqflow_core.data import PRESETS, died_out, final_states
from eqflow_core.dynamics import ImageLangevin
from eqflow_core.score import Denoiser, image_denoiser, train_image_denoiser
from eqflow_core.score.images import IMAGE_ALPHA, IMAGE_LEVEL
from eqflow_core.training import ImageTraining

QUARTER_TURN = torch.tensor([[0.0, -1.0], [1.0, 0.0]])[..., None, None] / 2**0.5  # of unit norm


@dataclass(frozen=True)
class Pattern:
    """One Gray-Scott regime. Its images hold u and v, scaled from [0, 1] to [-1, 1]."""

    study: Study
    name: str

    @classmethod
    def all(cls, study: Study) -> list["Pattern"]:
        """The paper's four regimes."""
        return [cls(study, name) for name in PRESETS]

    def simulate(self, runs: int, purpose: str) -> Tensor:
        """The last images of independent runs. Each purpose has its own runs."""
        settings, label = self.study.settings, f"{self.name} simulations"
        seed = derive_seed(settings.seed, self.name, purpose)
        system, size, steps = PRESETS[self.name], settings.grid, settings.settling_steps
        device = self.study.device
        return 2 * final_states(system, runs, size, steps, seed, device, label, advance) - 1

    def evolve(self, images: Tensor, steps: int) -> Tensor:
        """Images after some steps of the true dynamics. This is for scoring only."""
        return 2 * advance(PRESETS[self.name], ((images + 1) / 2).clamp(0, 1), steps) - 1

    @cached_property
    def held_out(self) -> Tensor:
        """Images that no model is trained on, without those of runs that died out."""
        settings = self.study.settings
        images = self.study.store.fetch(
            f"held-out-{self.name}",
            self.data_key | {"runs": settings.held_out_runs},
            lambda: {"images": self.simulate(settings.held_out_runs, "held out")},
            version=2,
        )["images"]
        alive = images[~died_out((images + 1) / 2)]
        if len(alive) <= settings.starts:  # the Gaussian control is fitted to the rest
            raise ValueError(
                f"Only {len(alive)} of {len(images)} held-out {self.name} runs kept a pattern, "
                f"and {settings.starts + 1} are needed. Ask for fewer starts, or use another seed."
            )
        return alive

    @property
    def starts(self) -> Tensor:
        """The held-out images that the recovered dynamics start from."""
        return self.held_out[: self.study.settings.starts]

    def training_images(self) -> Tensor:
        """The images that score models learn from."""

        def shard(index: int, runs: int) -> Tensor:
            return self.simulate(runs, f"training {index}" if index else "training")

        runs = self.study.settings.training_runs
        return self.study.data_set(self.name, self.data_key, runs, shard)

    def trained(self, training: ImageTraining) -> tuple[Denoiser, int, float]:
        """A score model, how many of its training runs died out, and its training CPU seconds."""
        study, settings = self.study, self.study.settings

        def train(checkpoint: Checkpoint) -> Tensors:
            images = self.training_images()
            label = f"{self.name} score" if study.team.leads else None
            model = train_image_denoiser(
                images, training, settings.seed, label, checkpoint, study.team, speed_up
            )
            return {name: value.half() for name, value in model.state_dict().items()} | {
                "died": died_out((images + 1) / 2).sum(),
                "seconds": torch.tensor(checkpoint.cpu_seconds),
            }

        key = self.data_key | {"runs": settings.training_runs, "training": training}
        name = f"{training.network}-{self.name}"
        state = study.store.trained(name, key, train, version=1, team=study.team)
        died, seconds = int(state.pop("died")), float(state.pop("seconds"))
        denoiser = image_denoiser(training.network, channels=2)
        denoiser.load_state_dict(state)  # stored in half precision, to ship in half the space
        return fast(denoiser.to(self.study.device)), died, seconds

    @cached_property
    def denoiser(self) -> Denoiser:
        """The profile's score model."""
        return self.trained(self.study.settings.image_training)[0]

    def denoise(self, x: Tensor) -> Tensor:
        """The estimate of the clean images, at the noise level of the dynamics."""
        return self.denoiser(x.to(self.study.device), IMAGE_LEVEL).to(x.device)

    def noised(self, images: Tensor) -> Tensor:
        """Samples of the noised distribution, which is the one that the dynamics preserve."""
        noise = noise_like(images, self.study.rng(self.name, "noised"))
        return self.denoiser.schedule.diffuse(images, noise, IMAGE_LEVEL)

    def dynamics(self, sign: int, denoise: Field | None = None) -> ImageLangevin:
        """The training-free SDE with γ of the given sign, or 0, by default on the trained score."""
        settings = self.study.settings
        kernel = sign * settings.gamma * QUARTER_TURN
        return ImageLangevin(denoise or self.denoise, IMAGE_ALPHA, kernel, settings.image_eta)

    @property
    def key(self) -> dict[str, object]:
        """All that a measurement of the dynamics depends on, besides its own settings."""
        settings = self.study.settings
        inputs = self.denoiser.state_dict() | {"held out": self.held_out}
        return {
            "inputs": digest(inputs),
            "sde": [settings.seed, settings.starts, settings.gamma, settings.image_eta],
        }

    @property
    def data_key(self) -> dict[str, object]:
        """All that a simulation depends on, besides its purpose and its number of runs."""
        settings = self.study.settings
        simulation = [PRESETS[self.name], settings.grid, settings.settling_steps]
        return {"seed": settings.seed, "simulation": simulation}
