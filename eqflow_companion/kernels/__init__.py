"""Compiled CPU twins of the core's plain torch. Without Numba, or on a GPU, the plain form runs.

Numba is slow to import, so each kernel is loaded when it is first needed.
"""

import os
from importlib.util import find_spec

import numpy as np
import torch
from torch import Tensor, nn

from eqflow_core.data import GrayScott
from eqflow_core.score import Denoiser
from eqflow_core.score.networks import PeriodicUNet

# The kernels use vector instructions, which exist only in compiled code.
_HAS_NUMBA = bool(find_spec("numba")) and os.environ.get("NUMBA_DISABLE_JIT", "0") in ("", "0")


def speed_up(network: nn.Module) -> nn.Module:
    """A faster form of an image network, which shares its weights."""
    if not (_HAS_NUMBA and next(network.parameters()).is_cpu):
        return network
    if isinstance(network, PeriodicUNet):
        from eqflow_companion.kernels.unet import FastUNet

        return FastUNet(network)
    from eqflow_companion.kernels.compact import with_fast_layers

    return with_fast_layers(network)


def fast(denoiser: Denoiser) -> Denoiser:
    """The same denoiser, on the faster form of its network."""
    network = speed_up(denoiser.network)
    return Denoiser(
        network, denoiser.schedule, denoiser.prediction, denoiser.clip, denoiser.only_level
    )


def advance(system: GrayScott, state: Tensor, steps: int) -> Tensor:
    """:meth:`GrayScott.advance`, compiled for float32 on a CPU."""
    if not (_HAS_NUMBA and state.is_cpu and state.dtype == torch.float32):
        return system.advance(state, steps)
    from eqflow_companion.kernels import gray_scott

    system.check(state, steps)
    rates = np.array([system.feed, system.kill, system.du, system.dv, 1], "f4")
    grids = state.detach().contiguous().numpy()
    return torch.from_numpy(gray_scott.advance(grids, steps, np.float32(system.dt) * rates))
