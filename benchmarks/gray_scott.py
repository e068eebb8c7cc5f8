"""The Gray-Scott kernel, beside conv2d."""

from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import conv2d, pad

from benchmarks.harness import SIDES, Load, Race, seconds
from eqflow_companion.kernels import advance
from eqflow_core.data.gray_scott import PRESETS, seeded_discs

SYSTEM = PRESETS["waves"]
ADVANCE = partial(advance, SYSTEM)
LAPLACIAN = torch.tensor([[[[0.0, 1, 0], [1, -4, 1], [0, 1, 0]]]])
RUNS, STEPS = 32, 1_000
FLOPS_PER_CELL = 18  # the additions and multiplications in the kernel's loop


def with_conv2d(state: Tensor, steps: int) -> Tensor:
    u, v = state.split(1, dim=1)
    for _ in range(steps):
        spread_u, spread_v = (conv2d(pad(x, (1,) * 4, "circular"), LAPLACIAN) for x in (u, v))
        reaction = u * v * v
        u = (u + SYSTEM.du * spread_u - reaction + SYSTEM.feed * (1 - u)).clamp(0, 1)
        v = (v + SYSTEM.dv * spread_v + reaction - (SYSTEM.feed + SYSTEM.kill) * v).clamp(0, 1)
    return torch.cat([u, v], 1)


def races() -> list[Race]:
    # A developed pattern has no denormals to slow the plain version down.
    state = ADVANCE(seeded_discs(RUNS, 128, np.random.default_rng(0)), 3_000)
    torch.testing.assert_close(with_conv2d(state, 10), ADVANCE(state, 10))
    ours, theirs = (seconds(partial(run, state, STEPS), 2) for run in (ADVANCE, with_conv2d))
    return [Race(f"{RUNS} Gray-Scott runs of {STEPS:,} steps", ours, "`conv2d`", theirs, "code")]


def load(scale: int) -> Load:
    side = SIDES[scale]
    work = partial(ADVANCE, seeded_discs(RUNS, side, np.random.default_rng(0)), STEPS)
    return Load(f"Gray-Scott at {side}×{side}", work, FLOPS_PER_CELL * RUNS * side**2 * STEPS)
