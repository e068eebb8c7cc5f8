"""Systems with known equations, for scoring what is recovered from their snapshots."""

from dataclasses import dataclass

import torch
from torch import Tensor

from eqflow_core.data.points import lorenz_field
from eqflow_core.dynamics import trajectory
from eqflow_core.runtime import Field, generator, noise_like

_ORBITS, _STEPS, _EVERY = 250, 1_500, 5


@dataclass(frozen=True)
class Attractor:
    """A field, its number of polynomial terms (0 if it is no polynomial), a start and a step.

    ``ATTRACTORS`` holds six: ``lorenz``, ``rossler``, ``halvorsen``, ``lorenz_96``,
    ``van_der_pol`` and ``thomas``.
    """

    title: str
    field: Field
    terms: int
    start: tuple[float, ...]
    dt: float
    scatter: float = 0.5  # of the starts

    def snapshots(self, count: int, seed: int) -> Tensor:
        """States of many orbits at random times after their transients, shape ``(count, d)``."""
        rng, orbits = generator(seed, self.title), max(_ORBITS, count // 80)
        starts = torch.tensor(self.start, dtype=torch.float64).repeat(orbits, 1)
        starts += self.scatter * noise_like(starts, rng)
        states = trajectory(self.field, starts, self.dt, 2 * _STEPS, _EVERY)
        settled = states[_STEPS // _EVERY :].flatten(0, 1)
        return settled[torch.randperm(len(settled), generator=rng)[:count]]


def measured(states: Tensor, noise: float, seed: int) -> Tensor:
    """States with Gaussian errors of ``noise`` times the spread of each column."""
    return states + noise * states.std(0) * noise_like(states, generator(seed, "measurement"))


def _rossler(state: Tensor) -> Tensor:
    x, y, z = state.unbind(-1)
    return torch.stack([-y - z, x + 0.2 * y, 0.2 + z * (x - 5.7)], -1)


def _halvorsen(state: Tensor) -> Tensor:
    following = state.roll(-1, -1)
    return -1.4 * state - 4 * (following + state.roll(1, -1)) - following**2


def _lorenz_96(state: Tensor) -> Tensor:
    return (state.roll(-1, -1) - state.roll(2, -1)) * state.roll(1, -1) - state + 8


def _van_der_pol(state: Tensor) -> Tensor:
    x, y = state.unbind(-1)
    return torch.stack([y, 1.5 * (1 - x * x) * y - x], -1)


def _thomas(state: Tensor) -> Tensor:
    return state.roll(-1, -1).sin() - 0.18 * state


ATTRACTORS = {
    "lorenz": Attractor("Lorenz", lorenz_field, 7, (0, 0, 25), 0.02),
    "rossler": Attractor("Rössler", _rossler, 7, (0, 0, 0), 0.08),
    "halvorsen": Attractor("Halvorsen", _halvorsen, 12, (-5, 0, 0), 0.02),
    "lorenz_96": Attractor("Lorenz-96", _lorenz_96, 20, (8,) * 5, 0.02),
    "van_der_pol": Attractor("Van der Pol", _van_der_pol, 4, (0, 0), 0.05),
    "thomas": Attractor("Thomas", _thomas, 0, (1, 0, -1), 0.2),
}
