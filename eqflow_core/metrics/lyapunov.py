"""How fast nearby orbits part."""

import math

import torch
from torch import Tensor
from torch.nn.functional import normalize

from eqflow_core.dynamics import rk4_step, trajectory
from eqflow_core.runtime import Field, Values, as_data, noise_like, progress

_MARGIN = 100  # times the rounding of a position


def _starts(field: Field, x: Values) -> Tensor:
    """One set of starts serves every flow of a stack."""
    x = as_data(x, "x", "..., n, d")
    return x.expand(torch.broadcast_shapes(x.shape, field(x).shape))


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
    x = _starts(field, x)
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
        x: Starts of shape ``(..., n, d)``. A stack of flows may share one set.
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
    x = _starts(field, x)
    pair, reach, growth = _paired(x, gap, rng), x.abs(), x.new_zeros((windows, *x.shape[:-1]))
    rounding = _MARGIN * torch.finfo(x.dtype).eps
    for window in progress(windows, label):
        for done in range(1, window_steps + 1):
            pair = rk4_step(field, pair, dt)  # some orbits may escape, so it need not be finite
            orbit, twin = pair.chunk(2, -2)
            reach = torch.maximum(reach, orbit.abs())
            apart = (twin - orbit).norm(dim=-1, keepdim=True)
            # Twins that close in fast are also parted early, or rounding would merge them.
            is_close = apart < rounding * (1 + orbit.norm(dim=-1, keepdim=True))
            is_due = is_close | (done == window_steps)
            if is_due.any():
                stretch = (apart / gap).where(is_due, 1)
                growth[window] += stretch[..., 0].log()
                pair = torch.cat([orbit, orbit + (twin - orbit) / stretch], -2)
        growth[window] = growth[window].where(reach.amax(-1) < bound, math.nan)
    elapsed = dt * window_steps * torch.arange(1, windows + 1).to(x)
    return growth.cumsum(0) / elapsed.view(-1, *[1] * (x.ndim - 1))
