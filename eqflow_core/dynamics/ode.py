"""The classical Runge-Kutta method."""

from torch import Tensor

from eqflow_core.dynamics.stepping import record
from eqflow_core.runtime import Field, Values, as_floats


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
