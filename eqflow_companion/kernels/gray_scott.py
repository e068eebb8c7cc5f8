"""Gray-Scott steps compiled for the CPU: a run to a thread, vectorised along the grid."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
from numba import njit
from numpy.typing import NDArray

from eqflow_core.data.gray_scott import NEGLIGIBLE

Grid = NDArray[np.float32]
_ZERO, _ONE, _FOUR, _NEGLIGIBLE = np.array([0, 1, 4, NEGLIGIBLE], np.float32)


@njit(nogil=True)
def _wrap(grid: Grid, height: int, width: int) -> None:
    """Copy each edge of a flattened grid into the halo on the opposite side."""
    stride = len(grid) // (height + 2)
    for row in range(stride, (height + 1) * stride, stride):
        grid[row], grid[row + width + 1] = grid[row + width], grid[row + 1]
    for column in range(stride):
        grid[column] = grid[height * stride + column]
        grid[(height + 1) * stride + column] = grid[stride + column]


@njit(nogil=True, fastmath={"contract", "nnan", "nsz"})
def _step(u: Grid, v: Grid, next_u: Grid, next_v: Grid, stride: int, rates: Grid) -> None:
    feed, kill, du, dv, dt = rates[0], rates[1], rates[2], rates[3], rates[4]
    keep_u, keep_v = _ONE - _FOUR * du - feed, _ONE - _FOUR * dv - feed - kill
    # One long loop over all rows, halo columns included, vectorises better than a loop per row.
    # Unsigned indices spare Numba its check for negative ones, which would stop the vectoriser.
    one, row = np.uint64(1), np.uint64(stride)
    for i in range(row, np.uint64(len(u) - stride)):
        a, b = u[i], v[i]
        spread_u = (u[i - one] + u[i + one]) + (u[i - row] + u[i + row])
        spread_v = (v[i - one] + v[i + one]) + (v[i - row] + v[i + row])
        reaction = dt * a * b * b
        a = du * spread_u + (keep_u * a + (feed - reaction))
        b = dv * spread_v + (keep_v * b + reaction)
        next_u[i] = min(a, _ONE) if a > _NEGLIGIBLE else _ZERO
        next_v[i] = min(b, _ONE) if b > _NEGLIGIBLE else _ZERO


@njit(nogil=True)
def _run(grids: Grid, height: int, width: int, steps: int, rates: Grid) -> None:
    for step in range(steps):
        now, then = grids[step % 2], grids[1 - step % 2]
        _wrap(now[0], height, width)
        _wrap(now[1], height, width)
        _step(now[0], now[1], then[0], then[1], len(now[0]) // (height + 2), rates)


def advance(states: Grid, steps: int, rates: Grid) -> Grid:
    """Step states ``(n, 2, h, w)``. ``rates`` is F, k, Du, Dv and 1, each times the time step."""
    height, width = states.shape[2:]
    stride = (width + 9) // 8 * 8  # a halo, and padding so that every row starts on a whole vector
    result = np.empty_like(states)

    def run(index: int) -> None:
        grids = torch.zeros(2, 2, height + 2, stride, dtype=torch.float32).numpy()  # aligned
        grids[0, :, 1:-1, 1 : width + 1] = states[index]
        _run(grids.reshape(2, 2, -1), height, width, steps, rates)
        result[index] = grids[steps % 2, :, 1:-1, 1 : width + 1]

    # Plain threads, because Numba's own pool may bring a second OpenMP runtime beside torch's.
    with ThreadPoolExecutor(torch.get_num_threads()) as pool:
        list(pool.map(run, range(len(states))))
    return result
