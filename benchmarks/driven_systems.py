"""Systems that noise kicks as they move, for scoring what is recovered from their snapshots."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from eqflow_core.data.attractors import ATTRACTORS
from eqflow_core.dynamics import record
from eqflow_core.dynamics.solvers import heun
from eqflow_core.metrics import cosine
from eqflow_core.runtime import Field, generator, noise_like

_ORBITS, _STEPS, _EVERY = 500, 4_000, 20


@dataclass(frozen=True)
class Driven:
    """dx = b dt + σ dW, with b's number of polynomial terms: 0 if it is no polynomial."""

    title: str
    drift: Field
    sigma: tuple[float, ...]
    terms: int
    start: tuple[float, ...]
    dt: float

    def snapshots(self, count: int, seed: int) -> Tensor:
        """States of many orbits at random times after their transients, shape ``(count, d)``."""
        rng, sigma = generator(seed, self.title), torch.tensor(self.sigma, dtype=torch.float64)
        starts = torch.tensor(self.start, dtype=torch.float64).repeat(max(_ORBITS, count // 40), 1)
        starts = starts / sigma + 2 * noise_like(starts, rng)
        step = heun(lambda z: self.drift(z * sigma) / sigma, 0.5, self.dt, rng)
        settled = record(step, starts, 2 * _STEPS, _EVERY)[_STEPS // _EVERY :].flatten(0, 1)
        return sigma * settled[torch.randperm(len(settled), generator=rng)[:count]]


def signed_cosine(points: Tensor, found: Tensor, truth: Tensor) -> Tensor:
    """In standardised coordinates. It is negative if time runs the wrong way."""
    return cosine((found / points.std(0))[None], (truth / points.std(0))[None])[0, 0]


def _of(law: Callable[..., tuple[Tensor, ...]]) -> Field:
    return lambda state: torch.stack(law(*state.unbind(-1)), -1)


def _kicked(name: str, sigma: float, dt: float) -> Driven:
    system = ATTRACTORS[name]
    return Driven(
        system.title, system.field, (sigma,) * len(system.start), system.terms, system.start, dt
    )


DRIVEN = {
    "van_der_pol": _kicked("van_der_pol", 0.1, 0.02),
    "brusselator": Driven(
        "Brusselator",
        _of(lambda x, y: (1 - 4 * x + x * x * y, 3 * x - x * x * y)),
        (0.1, 0.1),
        5,
        (1, 3),
        0.01,
    ),
    "fitzhugh_nagumo": Driven(
        "FitzHugh-Nagumo",
        _of(lambda v, w: (v - v**3 / 3 - w + 0.5, 0.08 * (v + 0.7 - 0.8 * w))),
        (0.3, 0.05),
        7,
        (0, 0.5),
        0.04,
    ),
    "selkov": Driven(
        "Sel'kov",
        _of(lambda x, y: (0.08 * y - x + x * x * y, 0.6 - 0.08 * y - x * x * y)),
        (0.03, 0.05),
        6,
        (0.6, 1.4),
        0.02,
    ),
    "lorenz": _kicked("lorenz", 3, 0.003),
    "rossler": replace(_kicked("rossler", 0.1, 0.02), sigma=(0.1, 0.1, 0.01)),
    "halvorsen": _kicked("halvorsen", 0.15, 0.005),
    "lorenz_96": _kicked("lorenz_96", 1, 0.005),
    "thomas": _kicked("thomas", 0.2, 0.05),
}
# Many drifts give each of these clouds.
AMBIGUOUS = {
    "linear": Driven(
        "Linear", _of(lambda x, y: (2 * y - x, -2 * x - y / 2)), (1, 0.5), 4, (0, 0), 0.02
    ),
    "ring": Driven(
        "Sheared ring",
        _of(lambda x, y: ((1 - (s := x * x + y * y)) * x - s * y, (1 - s) * y + s * x)),
        (0.3, 0.3),
        10,
        (0, 0),
        0.01,
    ),
    "wells": Driven("Two wells", _of(lambda x, y: (x - x**3, -y)), (0.6, 0.6), 3, (0, 0), 0.02),
}
