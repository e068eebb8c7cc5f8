"""The authors' estimator of the Lyapunov exponent, from a few long windows."""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import normalize

from eqflow_core.dynamics import rk4_step, states
from eqflow_core.runtime import Field

MOMENTS = 50  # of a window, at which the twins' distances are kept


class TwinEstimate(NamedTuple):
    """What :func:`twin_exponent` finds. If every orbit escapes, there are no pairs and the rest is NaN.

    Arguments:
        exponent: The estimate.
        pairs: How many pairs of orbits stayed in bounds.
        start: The first of their starts.
        separation: Their mean distance at fifty moments of the first window.
    """

    exponent: Tensor
    pairs: Tensor
    start: Tensor
    separation: Tensor


def twin_exponent(
    field: Field,
    dim: int,
    rng: torch.Generator,
    dt: float = 0.1,
    window: float = 250,
    windows: int = 2,
    pairs: int = 64,
    gap: float = 1e-5,
    bound: float = 4,
    most_starts: int = 1_024,
) -> TwinEstimate:
    r"""The largest Lyapunov exponent of a field on standardised points ``(n, dim)``, as the authors take it.

    .. math:: \lambda = \frac1T \ln \frac{\langle \delta_T \rangle}{\delta_0}

    Twin orbits start a ``gap`` apart at standard normal points, and are pulled back to it after each
    ``window`` of length :math:`T`. Those that pass the ``bound`` in any coordinate are replaced. The mean is
    over all windows and pairs, and comes before the logarithm, so the fastest pair decides. Mere shear
    gives about :math:`\ln T / T`, so use :func:`lyapunov` to tell chaos. The field must compute in float64.

    Example:
        >>> found = twin_exponent(lambda x: -x / 10, 2, torch.Generator(), window=5, pairs=4)
        >>> round(float(found.exponent), 3)
        -0.1
    """
    steps = max(1, round(window / dt / MOMENTS))
    step = partial(rk4_step, field, dt=window / (steps * MOMENTS))

    def followed(pair: Tensor) -> tuple[Tensor, Tensor]:
        """Of twins ``(2, n, d)``, the starts that stay in bounds, and distances ``(windows, MOMENTS, n)``."""
        starts, distances = pair[0], pair.new_empty(0, pair.shape[1])
        for moment in range(1, windows * MOMENTS + 1):
            if len(starts):  # dropping the lost orbits early saves most of the work
                path = torch.stack(list(states(step, pair.flatten(0, 1), steps, finite=False)))
                inside = path[:, : len(starts)].abs().amax((0, 2)) < bound
                pair = path[-1].view_as(pair)[:, inside]
                starts, distances = starts[inside], distances[:, inside]
            offset = pair[1] - pair[0]
            distances = torch.cat([distances, offset.norm(dim=-1)[None]])
            if moment % MOMENTS == 0:
                pair = torch.stack([pair[0], pair[0] + gap * normalize(offset, dim=-1, eps=1e-300)])
        return starts, distances.unflatten(0, (windows, MOMENTS))

    x, direction = torch.randn(2, most_starts, dim, generator=rng, dtype=torch.float64)
    starts, distances = x[:0], x.new_empty(windows, MOMENTS, 0)
    for batch in torch.stack([x, x + gap * normalize(direction, dim=-1)]).split(3 * pairs // 2, 1):
        if len(starts) < pairs:
            more, theirs = followed(batch)
            starts, distances = torch.cat([starts, more]), torch.cat([distances, theirs], -1)
    distances = distances[..., :pairs]
    exponent = (distances[:, -1].mean() / gap).log() / window
    count = torch.tensor(distances.shape[-1])
    return TwinEstimate(exponent, count, starts[:1].mean(0), distances[0].mean(-1).float())
