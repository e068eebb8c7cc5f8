"""How fast nearby orbits part."""

import math
from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import normalize

from eqflow_core.dynamics import rk4_step, states, trajectory
from eqflow_core.runtime import Field, Values, as_data, noise_like, progress


def _paired(x: Tensor, gap: float, rng: torch.Generator) -> Tensor:
    """Each start with a twin at distance ``gap``, joined along the axis of points."""
    if gap < 1e3 * torch.finfo(x.dtype).eps:
        raise ValueError(f"A gap of {gap} drowns in {x.dtype} rounding. Use float64, or widen it.")
    return torch.cat([x, x + gap * normalize(noise_like(x, rng), dim=-1)], -2)


def separation(
    field: Field, x: Values, dt: float, steps: int, rng: torch.Generator, gap: float = 1e-5
) -> Tensor:
    """The distance between orbits from ``x`` and from ``gap`` away, shape ``(steps + 1, ..., n)``.

    It levels off at the size of the attractor.
    """
    x = as_data(x, "x", "..., n, d")
    orbit, twin = trajectory(field, _paired(x, gap, rng), dt, steps).chunk(2, -2)
    return (twin - orbit).norm(dim=-1)


@torch.no_grad()
def lyapunov(
    field: Field,
    x: Values,
    dt: float,
    windows: int,
    window_steps: int,
    rng: torch.Generator,
    gap: float = 1e-5,
    bound: float = math.inf,
    label: str | None = None,
) -> Tensor:
    r"""Running estimates of the largest Lyapunov exponent, by Benettin's renormalisation.

    .. math:: \lambda_N = \frac{1}{N T} \sum_{j=1}^N \ln \frac{\delta_j}{\delta_0}

    After each window of length :math:`T` the twin orbit, by then :math:`\delta_j` away, is
    pulled back to distance :math:`\delta_0`, so the estimate cannot saturate.

    Arguments:
        field: The velocity.
        x: Starts of shape ``(..., n, d)``.
        dt: The RK4 step.
        windows: The largest :math:`N`.
        window_steps: The steps in one window, :math:`T / \Delta t`.
        rng: Draws the directions of the first gaps.
        gap: The distance :math:`\delta_0`.
        bound: An orbit is NaN from the window in which a coordinate passes this size.
        label: The title of the progress bar, or ``None`` for no bar.

    Returns:
        :math:`\lambda_1, \dots, \lambda_N`, shape ``(windows, ..., n)``.
    """
    x = as_data(x, "x", "..., n, d")
    pair, step = _paired(x, gap, rng), partial(rk4_step, field, dt=dt)
    growth = x.new_empty((windows, *x.shape[:-1]))
    reach = x.abs()
    for window in progress(windows, label):
        for state in states(step, pair, window_steps, finite=False):  # some orbits may escape
            reach = torch.maximum(reach, state[..., : x.shape[-2], :].abs())
        orbit, twin = state.chunk(2, -2)
        stretch = (twin - orbit).norm(dim=-1, keepdim=True) / gap
        growth[window] = stretch[..., 0].log().where(reach.amax(-1) < bound, math.nan)
        pair = torch.cat([orbit, orbit + (twin - orbit) / stretch], -2)
    elapsed = dt * window_steps * torch.arange(1, windows + 1).to(x)
    return growth.cumsum(0) / elapsed.view(-1, *[1] * (x.ndim - 1))
