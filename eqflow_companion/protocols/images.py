"""Snapshots that are images: the four Gray-Scott patterns, and scenes of creatures."""

from dataclasses import dataclass, field
from typing import ClassVar

import torch
from torch import Tensor

from eqflow_companion.kernels import advance
from eqflow_companion.settings import Simulation
from eqflow_companion.store.experiment import Comparison, cached, experiment
from eqflow_companion.store.results import Store, Tensors
from eqflow_companion.store.team import device
from eqflow_core.data import Creature, GrayScott, died_out, final_states, scatter
from eqflow_core.runtime import derive_seed, generator

SHARD = 256  # images that one process makes at a time
_ATTEMPTS = 50


@dataclass(frozen=True)
class Pattern:
    """One Gray-Scott regime. Its images hold u and v, scaled from [0, 1] to [-1, 1]."""

    name: str
    system: GrayScott
    simulation: Simulation = field(default_factory=Simulation)
    channels: ClassVar[int] = 2
    values: ClassVar[tuple[float, float]] = (-1.0, 1.0)

    def simulate(self, runs: int, purpose: str, label: bool = True) -> Tensor:
        """The last images of independent runs. Each purpose has its own runs."""
        how, bar = self.simulation, f"{self.name} simulations" if label else None
        seed = derive_seed(how.seed, self.name, purpose)
        return (
            2 * final_states(self.system, runs, how.side, how.steps, seed, device(), bar, advance)
            - 1
        )

    def evolve(self, images: Tensor, steps: int) -> Tensor:
        """Images after some steps of the true dynamics. This is for scoring only."""
        return 2 * advance(self.system, ((images + 1) / 2).clamp(0, 1), steps) - 1

    def sample(self, index: int) -> Tensor:
        """One image ``(1, 2, h, w)`` that no model is trained on, from a run that did not die out."""
        return cached(_start, self, index)["image"].float()

    def held_out(self, count: int) -> Tensor:
        """Further images that no model is trained on, without those of runs that died out."""
        images = self.simulate(count, "held out")
        return images[~died_out((images + 1) / 2)]

    def training_images(self, count: int) -> Tensor:
        """The images that score models learn from. They are stored in shards, which a team divides."""
        team, firsts = Store.current().team, range(0, count, SHARD)
        shards = [(self, first // SHARD, min(SHARD, count - first)) for first in firsts]
        for shard in team.share(shards):
            cached(_shard, *shard)
        team.wait()
        images = torch.empty(count, 2, *[self.simulation.side] * 2, device=device())
        for place, shard in zip(images.split(SHARD), shards, strict=True):
            place.copy_(cached(_shard, *shard)["images"])
        return images


@experiment("images-{pattern.name}", version=1, ships=False)
def _shard(pattern: Pattern, index: int, runs: int) -> Tensors:
    return {"images": pattern.simulate(runs, f"training {index}" if index else "training")}


# Rounding decides where a chaotic run ends, so the start that the figures show is shipped.
@experiment("start-{pattern.name}", version=1, ships=lambda pattern, index: not index)
def _start(pattern: Pattern, index: int) -> Tensors:
    for attempt in range(_ATTEMPTS):
        image = pattern.simulate(1, f"start {index} {attempt}", label=False)
        if not died_out((image + 1) / 2):
            return {"image": image.half()}
    raise ValueError(f"{_ATTEMPTS} runs of {pattern.name} in a row died out. Use another seed.")


@_start.spot_check
def _mean_catalyst(stored: Tensors, pattern: Pattern, index: int) -> Comparison | None:
    def mean(record: Tensors) -> Tensor:
        return (record["image"][:, 1].float().mean() + 1) / 2

    if index or pattern.name != "waves":
        return None
    return lambda: (mean(_start(pattern, index)), mean(stored))


@dataclass(frozen=True)
class Scenery:
    """Scenes of one creature on white, with colours in [0, 1].

    Attributes:
        side: The width of a training scene.
        copies: The creatures that are offered a place in one. By default one for every 1,024 pixels.
    """

    name: str
    creature: Creature
    side: int = 128
    copies: int | None = None
    seed: int = 0
    channels: ClassVar[int] = 3
    values: ClassVar[tuple[float, float]] = (0.0, 1.0)

    def copies_on(self, side: int) -> int | None:
        """As many as make another canvas just as crowded."""
        return self.copies and max(1, round(self.copies * (side / self.side) ** 2))

    def sample(self, index: int) -> Tensor:
        """One scene ``(1, 3, h, w)`` that no model is trained on."""
        return self._scenes(1, "start", index).contiguous()

    def training_images(self, count: int) -> Tensor:
        """The scenes that score models learn from."""
        images = torch.empty(count, 3, self.side, self.side)
        for index, shard in enumerate(images.split(SHARD)):
            shard.copy_(self._scenes(len(shard), "scenes", index))
        return images.to(device())

    def _scenes(self, count: int, *purpose: int | str) -> Tensor:
        rng = generator(self.seed, self.name, *purpose)
        return (scatter(self.creature, count, self.side, rng, self.copies).images() + 1) / 2
