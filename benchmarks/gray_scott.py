"""Time the Gray-Scott kernel beside a plain conv2d version, in one run."""

import time
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import conv2d, pad

from eqflow_core.data.gray_scott import PRESETS, seeded_discs

SYSTEM = PRESETS["waves"]
LAPLACIAN = torch.tensor([[[[0.0, 1, 0], [1, -4, 1], [0, 1, 0]]]])


def with_conv2d(state: Tensor, steps: int) -> Tensor:
    u, v = state.split(1, dim=1)
    for _ in range(steps):
        spread_u, spread_v = (conv2d(pad(x, (1,) * 4, "circular"), LAPLACIAN) for x in (u, v))
        reaction = u * v * v
        u = (u + SYSTEM.du * spread_u - reaction + SYSTEM.feed * (1 - u)).clamp(0, 1)
        v = (v + SYSTEM.dv * spread_v + reaction - (SYSTEM.feed + SYSTEM.kill) * v).clamp(0, 1)
    return torch.cat([u, v], 1)


def rate(advance: Callable[[Tensor, int], Tensor], state: Tensor, steps: int) -> float:
    """Cell updates a second: the median of five runs."""
    seconds = []
    for _ in range(5):
        start = time.perf_counter()
        advance(state, steps)
        seconds.append(time.perf_counter() - start)
    return state[:, 0].numel() * steps / float(np.median(seconds))


def main() -> None:
    # A developed pattern has no denormals to slow the plain version down.
    state = SYSTEM.advance(seeded_discs(32, 128, np.random.default_rng(0)), 3_000)
    torch.testing.assert_close(with_conv2d(state, 10), SYSTEM.advance(state, 10))
    fast, plain = rate(SYSTEM.advance, state, 10_000), rate(with_conv2d, state, 100)
    print(f"Kernel: {fast:.2e} cell updates a second")
    print(f"conv2d: {plain:.2e}")
    print(f"Ratio: {fast / plain:.0f}")


if __name__ == "__main__":
    main()
