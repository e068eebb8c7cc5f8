"""One step of an ODE by Runge and Kutta, and of a Langevin SDE by Heun."""

import math

import torch
from torch import Tensor

from eqflow_core.dynamics.stepping import record
from eqflow_core.runtime import Field, Values, as_floats, noise_like


def rk4_step(field: Field, x: Values, dt: float) -> Tensor:
    r"""Advance :math:`\dot x = v(x)` by one fourth-order step.

    .. math:: x' = x + \tfrac{\Delta t}{6} (k_1 + 2 k_2 + 2 k_3 + k_4)

    Example:
        >>> import torch
        >>> rk4_step(lambda x: x, torch.ones(1), dt=0.1)
        tensor([1.1052])
    """
    x = as_floats(x)
    k1 = field(x)
    k2 = field(x + dt / 2 * k1)
    k3 = field(x + dt / 2 * k2)
    k4 = field(x + dt * k3)
    return x + dt / 6 * (k1 + 2 * (k2 + k3) + k4)


def trajectory(field: Field, x: Values, dt: float, steps: int, every: int = 1) -> Tensor:
    r"""Integrate :math:`\dot x = v(x)` with RK4, shape ``(1 + steps // every, *x.shape)``.

    Example:
        >>> import torch
        >>> trajectory(lambda x: -x, torch.ones(1), dt=0.1, steps=10)[-1]
        tensor([0.3679])
    """
    return record(lambda state: rk4_step(field, state, dt), x, steps, every)


def check_langevin(eta: float, dt: float) -> None:
    """Refuse a diffusion strength or a time step that has no meaning."""
    if not (eta >= 0 and dt > 0):
        raise ValueError(f"A Langevin SDE needs eta >= 0 and dt > 0, not eta={eta} and dt={dt}.")


def heun(drift: Field, eta: float, dt: float, rng: torch.Generator) -> Field:
    r"""The stochastic Heun step of :math:`dx = f(x)\, dt + \sqrt{2 \eta}\, dW`.

    .. math:: \tilde x = x + f(x) \Delta t + \xi, \qquad
        x' = x + \tfrac12 \big(f(x) + f(\tilde x)\big) \Delta t + \xi, \qquad
        \xi \sim \mathcal N(0, 2 \eta \Delta t)
    """
    check_langevin(eta, dt)

    def step(x: Values) -> Tensor:
        x = as_floats(x)
        first, kicked = drift(x), x + math.sqrt(2 * eta * dt) * noise_like(x, rng)
        return kicked + dt / 2 * (first + drift(kicked + dt * first))

    return step


def langevin(flow: Field, score: Field, eta: float, dt: float, rng: torch.Generator) -> Field:
    r"""The :func:`heun` step of an SDE that keeps :math:`p` stationary whenever its flow does.

    .. math:: dx = \big(v(x) + \eta\, s(x)\big)\, dt + \sqrt{2 \eta}\, dW

    Arguments:
        flow: The flow :math:`v`.
        score: The score :math:`s = \nabla \log p`.
        eta: The strength :math:`\eta` of the pull towards the data, and of the noise.
        dt: The time step.
        rng: Draws the noise.

    Returns:
        A step, which maps states of any shape to the next ones.

    Example:
        >>> step = langevin(lambda x: -x, lambda x: -x, eta=0.0, dt=0.1, rng=torch.Generator())
        >>> step(torch.ones(1))
        tensor([0.9050])
    """
    return heun(lambda x: flow(x) + eta * score(x), eta, dt, rng)
