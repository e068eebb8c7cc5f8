"""Langevin dynamics with a flow added."""

import math

import torch
from torch import Tensor

from eqflow_core.runtime import Field, Values, as_floats, noise_like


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
