"""The Gray-Scott reaction-diffusion system on a periodic grid."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from eqflow_core.dynamics import states
from eqflow_core.runtime import Device, Values, as_data, as_floats, progress

# Concentrations below this become zero, so that v² never falls into slow denormals.
NEGLIGIBLE = 1e-12
_RUNS_AT_ONCE = 32


def laplacian(images: Tensor) -> Tensor:
    """The five-point Laplacian over the last two axes, which wrap round."""
    return sum((images.roll(s, axis) for s in (1, -1) for axis in (-1, -2)), -4 * images)


@dataclass(frozen=True)
class GrayScott:
    r"""Two chemicals that react and spread, stepped by Euler's method and clamped to [0, 1].

    .. math::
        \dot u = D_u \nabla^2 u - u v^2 + F (1 - u), \qquad
        \dot v = D_v \nabla^2 v + u v^2 - (F + k) v

    States have shape ``(n, 2, h, w)``, and the Laplacian has five points.

    Arguments:
        feed: :math:`F`.
        kill: :math:`k`.
        du: :math:`D_u`.
        dv: :math:`D_v`.
        dt: The time step.
    """

    feed: float
    kill: float
    du: float = 0.16
    dv: float = 0.08
    dt: float = 1.0

    def __post_init__(self) -> None:
        rates = self.feed, self.kill, self.du, self.dv
        if not (all(rate >= 0 for rate in rates) and self.dt > 0):
            raise ValueError(f"The rates must be >= 0 and dt > 0, but they are {self}.")
        # A chessboard decays fastest, and Euler's method needs dt times its rate below 2.
        fastest = max(8 * self.du + self.feed, 8 * self.dv + self.feed + self.kill)
        if self.dt * fastest >= 2:
            raise ValueError(
                f"{self} is unstable: a chessboard pattern would grow at every step. "
                f"Use dt below {2 / fastest:.3g}, or lower the rates."
            )

    def velocity(self, state: Values) -> Tensor:
        r""":math:`(\dot u, \dot v)` at each cell."""
        state = as_floats(state, "state", "..., 2, h, w")
        spread = laplacian(state)
        u, v = state.unbind(-3)
        reaction = u * v * v
        du = self.du * spread[..., 0, :, :] - reaction + self.feed * (1 - u)
        dv = self.dv * spread[..., 1, :, :] + reaction - (self.feed + self.kill) * v
        return torch.stack([du, dv], -3)

    def check(self, state: Tensor, steps: int) -> None:
        """Refuse what cannot be advanced."""
        if state.ndim != 4 or state.shape[1] != 2 or 0 in state.shape[2:] or steps < 0:
            raise ValueError(
                f"Need states of shape (n, 2, h, w) and steps >= 0, "
                f"not {tuple(state.shape)} and {steps}."
            )
        if not ((state >= 0) & (state <= 1)).all():
            raise ValueError(
                "Concentrations lie in [0, 1], and none is NaN. For a scaled image x, pass (x + 1) / 2."
            )

    def advance(self, state: Values, steps: int) -> Tensor:
        """The state ``steps`` later."""
        state = as_floats(state)
        self.check(state, steps)
        return deque(states(self._step, state, steps, finite=False), maxlen=1)[0]

    def _step(self, state: Tensor) -> Tensor:
        return torch.threshold((state + self.dt * self.velocity(state)).clamp(max=1), NEGLIGIBLE, 0)


PRESETS = {
    "life": GrayScott(feed=0.006, kill=0.045),
    "waves": GrayScott(feed=0.018, kill=0.049),
    "spirals": GrayScott(feed=0.007, kill=0.028),
    "maze": GrayScott(feed=0.029, kill=0.057),
}


def seeded_discs(count: int, size: int, rng: np.random.Generator) -> Tensor:
    """Starts with u = 1 and v = 0, but for five discs of radius 3 to 7 at u = 0.5, v = 0.25."""
    inside = np.zeros((count, size, size), bool)
    for run in range(count):
        centres, radii = rng.integers(size, size=(2, 5, 1)), rng.integers(3, 8, (5, 1, 1))
        rows, columns = (np.arange(size) - centres + size // 2) % size - size // 2
        inside[run] = (rows[:, :, None] ** 2 + columns[:, None] ** 2 <= radii**2).any(0)
    return torch.from_numpy(np.stack([1 - 0.5 * inside, 0.25 * inside], 1)).float()


def died_out(state: Values) -> Tensor:
    """For each run, whether no pattern is left: v is the same everywhere, to within 0.001."""
    v = as_data(state, "state", "n, 2, h, w")[:, 1].flatten(1)
    return v.amax(1) - v.amin(1) < 1e-3


def final_states(
    system: GrayScott,
    count: int,
    size: int = 128,
    steps: int = 10_000,
    seed: int = 0,
    device: Device = "cpu",
    label: str | None = "Gray-Scott",
    advance: Callable[[GrayScott, Tensor, int], Tensor] = GrayScott.advance,
) -> Tensor:
    """The last states of ``count`` runs from random discs, including any that died out.

    A compiled ``advance`` may be handed in.
    """
    rng = np.random.default_rng(seed)
    finals = torch.empty(count, 2, size, size)
    batches = finals.split(_RUNS_AT_ONCE)
    for index in progress(len(batches), label):
        starts = seeded_discs(len(batches[index]), size, rng).to(device)
        batches[index].copy_(advance(system, starts, steps))
    return finals
