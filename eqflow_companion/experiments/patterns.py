"""Data for the four Gray-Scott patterns."""

from dataclasses import dataclass

from torch import Tensor

from eqflow_companion.kernels import advance
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.study import Study
from eqflow_core.data import PRESETS, died_out, final_states
from eqflow_core.runtime import derive_seed, noise_like
from eqflow_core.score import Schedule
from eqflow_core.score.images import IMAGE_LEVEL

_ATTEMPTS = 50


@dataclass(frozen=True)
class Pattern:
    """One Gray-Scott regime. Its images hold u and v, scaled from [0, 1] to [-1, 1]."""

    study: Study
    name: str

    @classmethod
    def all(cls, study: Study) -> list["Pattern"]:
        """The paper's four regimes."""
        return [cls(study, name) for name in PRESETS]

    def simulate(self, runs: int, purpose: str, label: bool = True) -> Tensor:
        """The last images of independent runs. Each purpose has its own runs."""
        settings, bar = self.study.settings, f"{self.name} simulations" if label else None
        seed = derive_seed(settings.seed, self.name, purpose)
        system, size, steps = PRESETS[self.name], settings.grid, settings.settling_steps
        device = self.study.device
        return 2 * final_states(system, runs, size, steps, seed, device, bar, advance) - 1

    def evolve(self, images: Tensor, steps: int) -> Tensor:
        """Images after some steps of the true dynamics. This is for scoring only."""
        return 2 * advance(PRESETS[self.name], ((images + 1) / 2).clamp(0, 1), steps) - 1

    def start(self, index: int) -> Tensor:
        """One image ``(1, 2, h, w)`` that no model is trained on, from a run that did not die out."""

        def simulate() -> Tensors:
            for attempt in range(_ATTEMPTS):
                image = self.simulate(1, f"start {index} {attempt}", label=False)
                if not died_out((image + 1) / 2):
                    return {"image": image.half()}
            raise ValueError(
                f"{_ATTEMPTS} runs of {self.name} in a row died out. Use another seed."
            )

        def sample(stored: Tensors) -> tuple[Tensor, Tensor]:
            fresh, kept = (
                (each["image"][:, 1].float().mean() + 1) / 2 for each in (simulate(), stored)
            )
            return fresh, kept

        # Rounding decides where a chaotic run ends, so the start that the figures show is shipped.
        name, key, ships = f"start-{self.name}", self.data_key | {"index": index}, not index
        checked = sample if ships and self.name == "waves" else None
        stored = self.study.store.fetch(name, key, simulate, version=1, ships=ships, sample=checked)
        return stored["image"].float()

    def held_out(self, count: int) -> Tensor:
        """Further images that no model is trained on, without those of runs that died out."""
        images = self.simulate(count, "held out")
        return images[~died_out((images + 1) / 2)]

    def training_images(self) -> Tensor:
        """The images that score models learn from."""

        def shard(index: int, runs: int) -> Tensor:
            return self.simulate(runs, f"training {index}" if index else "training")

        runs = self.study.settings.training_runs
        return self.study.data_set(self.name, self.data_key, runs, shard)

    def noised(self, images: Tensor) -> Tensor:
        """Samples of the noised distribution, which is the one that the dynamics preserve."""
        noise = noise_like(images, self.study.rng(self.name, "noised"))
        return Schedule.linear().diffuse(images, noise, IMAGE_LEVEL)

    @property
    def data_key(self) -> dict[str, object]:
        """All that a simulation depends on, besides its purpose and its number of runs."""
        settings = self.study.settings
        simulation = [PRESETS[self.name], settings.grid, settings.settling_steps]
        return {"seed": settings.seed, "simulation": simulation}
