"""Snapshots in a few dimensions.

Simulated ones are known by their recipe and not by their content, since rounding decides where a
chaotic orbit goes. Any others are known by their content.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from eqflow_companion.protocols.tracked import neighbour_mean
from eqflow_companion.store.experiment import cached, experiment
from eqflow_companion.store.keys import derived
from eqflow_companion.store.results import Tensors
from eqflow_core import data
from eqflow_core.data.attractors import ATTRACTORS, measured
from eqflow_core.runtime import derive_seed, generator

HALF_TURN = torch.tensor([-1.0, -1.0, 1.0])  # the Lorenz equations are unchanged by it
DELAY = 2  # samples of the laser, about a quarter of a pulse


@dataclass(frozen=True, kw_only=True)
class Snapshots(ABC):
    """A data set. The ``second`` one of a ``seed`` is drawn apart from the first."""

    seed: int = 0
    second: bool = False

    @property
    def name(self) -> str:
        """What files and progress bars call it."""
        return type(self).__name__.lower()

    @property
    def draw(self) -> int:
        """The seed of the simulation."""
        return derive_seed(self.seed, "second set") if self.second else self.seed

    @property
    @abstractmethod
    def points(self) -> Tensor:
        """The snapshots as networks see them, in random order, shape ``(n, d)``."""


@dataclass(frozen=True)
class Planar(Snapshots):
    """One of the paper's three distributions in the plane."""

    shape: str

    @property
    def name(self) -> str:
        return self.shape

    @derived
    def points(self) -> Tensor:
        return data.PLANAR[self.shape](seed=self.draw)


@experiment("snapshots", version=1, ships=False)
def _lorenz(steps: int, seed: int) -> Tensors:
    return vars(data.lorenz(steps=steps, seed=seed))


@dataclass(frozen=True)
class Lorenz(Snapshots):
    """Ten orbits of so many ``steps``."""

    steps: int = 5_000

    @derived
    def simulated(self) -> data.LorenzData:
        """The snapshots with the true field. Half of the chapters need them, so they are stored."""
        return data.LorenzData(**cached(_lorenz, self.steps, self.draw))

    @property
    def points(self) -> Tensor:
        return self.simulated.points


@dataclass(frozen=True)
class Symmetric(Lorenz):
    """Half of the Lorenz snapshots, and their copies under the half turn."""

    @property
    def centred(self) -> Tensor:
        """All of the snapshots, about the axis of the half turn."""
        found = self.simulated
        return (found.points + found.mean / found.std * (HALF_TURN < 0)).float()

    @property
    def points(self) -> Tensor:
        return torch.cat([half := self.centred[: len(self.centred) // 2], HALF_TURN * half])

    def truth(self, x: Tensor) -> Tensor:
        """The true field in these coordinates."""
        return replace(self.simulated, mean=self.simulated.mean * (HALF_TURN > 0)).truth(x)


class Measured(Snapshots):
    """Rows in units of their own, which networks see standardised."""

    @property
    @abstractmethod
    def rows(self) -> Tensor:
        """Shape ``(n, d)``."""

    @property
    def points(self) -> Tensor:
        return self.standardised(self.rows)

    def standardised(self, x: Tensor) -> Tensor:
        """Points in those units, as networks see them."""
        return ((x - self.rows.mean(0)) / self.rows.std(0)).float()


@dataclass(frozen=True)
class Table(Measured):
    """Any snapshots, of shape ``(n, d)``."""

    values: Tensor

    @property
    def rows(self) -> Tensor:
        return self.values


@experiment("snapshots-{name}", version=1, ships=False)
def _attractor(name: str, count: int, seed: int) -> Tensors:
    return {"states": ATTRACTORS[name].snapshots(count, seed)}


@dataclass(frozen=True)
class Observed(Measured):
    """The ``first`` few of ``count`` states of an attractor, with ``noise`` times each column's spread."""

    attractor: str
    count: int = 20_000
    first: int | None = None
    noise: float = 0.02
    repeat: int = 0

    @property
    def name(self) -> str:
        return f"noisy-{self.attractor}"

    @property
    def draw(self) -> int:
        return derive_seed(super().draw, "attractor", self.repeat)

    @derived
    def states(self) -> Tensor:
        """The true states behind the rows."""
        return cached(_attractor, self.attractor, self.count, self.draw)["states"][: self.first]

    @derived
    def rows(self) -> Tensor:
        return measured(self.states, self.noise, self.draw)


@dataclass(frozen=True)
class Laser(Measured):
    """Shuffled triples of intensities, from the first ``count`` samples of the Santa Fe laser."""

    count: int = 20_000

    @derived
    def tracked(self) -> tuple[Tensor, Tensor]:
        """The rows, and the velocities that their true order gives."""
        from reservoirpy.datasets import santafe_laser  # slow to import

        series = torch.from_numpy(santafe_laser()[: self.count, 0].astype(float))
        states = series.unfold(0, 2 * DELAY + 1, 1)[:, ::DELAY]
        points, steps = states[1:-1], (states[2:] - states[:-2]) / 2
        shuffle = torch.randperm(len(points), generator=generator(self.draw, "laser"))
        return points[shuffle], neighbour_mean(points, steps)[shuffle]

    @property
    def rows(self) -> Tensor:
        return self.tracked[0]
