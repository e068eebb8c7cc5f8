"""Langevin dynamics with a flow added."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from eqflow_core._runtime import Field, noise_like
from eqflow_core.dynamics.stepping import record


def heun_step(drift: Field, x: Tensor, dt: float, kick: Tensor) -> Tensor:
    r"""One stochastic Heun step, for a drift :math:`f` and additive noise ``kick`` :math:`\xi`.

    .. math:: \tilde x = x + f(x) \Delta t + \xi, \qquad
        x' = x + \tfrac12 \big(f(x) + f(\tilde x)\big) \Delta t + \xi
    """
    first = drift(x)
    return x + dt / 2 * (first + drift(x + dt * first + kick)) + kick


@dataclass(frozen=True)
class Langevin:
    r"""An SDE that keeps :math:`p` stationary whenever its flow does.

    .. math:: dx = \big(v(x) + \eta\, s(x)\big)\, dt + \sqrt{2 \eta}\, dW

    Arguments:
        flow: The flow :math:`v`.
        score: The score :math:`s = \nabla \log p`.
        eta: The strength :math:`\eta \ge 0` of the pull towards the data, and of the noise.
    """

    flow: Field
    score: Field
    eta: float

    def __post_init__(self) -> None:
        if not self.eta >= 0:
            raise ValueError(f"eta is a diffusion strength and must be >= 0, not {self.eta}.")

    def drift(self, x: Tensor) -> Tensor:
        r"""The deterministic part, :math:`v + \eta s`."""
        return self.flow(x) + self.eta * self.score(x)

    def simulate(
        self, x: Tensor, dt: float, steps: int, rng: torch.Generator, every: int = 1
    ) -> Tensor:
        """Integrate with stochastic Heun, shape ``(1 + steps // every, *x.shape)``."""
        scale = math.sqrt(2 * self.eta * dt)
        return record(
            lambda y: heun_step(self.drift, y, dt, scale * noise_like(y, rng)), x, steps, every
        )
