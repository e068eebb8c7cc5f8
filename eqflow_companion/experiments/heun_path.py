"""The authors' stepping of an image SDE, with what the denoiser sees at every step."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import torch
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d

from eqflow_core.dynamics import ImageLangevin
from eqflow_core.dynamics.sde import heun
from eqflow_core.runtime import Field, keep_freed_memory

OPENING = 2  # the step of a run that its record keeps a summary of, so that it can be checked


def heun_path(
    sde: ImageLangevin, x: Tensor, dt: float, rng: torch.Generator, extra: Field | None = None
) -> Iterator[tuple[Tensor, Tensor]]:
    """Each state from ``x`` on, with its denoised image. ``extra`` is added to the drift."""
    seen: list[Tensor] = []

    def denoise(state: Tensor) -> Tensor:
        seen.append(sde.denoise(state))
        return seen[-1]

    drift = replace(sde, denoise=denoise).drift
    step = heun((lambda z: drift(z) + extra(z)) if extra else drift, sde.eta, dt, rng)
    keep_freed_memory()
    while True:
        seen.clear()
        after = step(x)
        yield x, seen[0]
        x = after


def summary(state: Tensor) -> Tensor:
    """The means of the first image over a 4×4 grid of blocks."""
    return adaptive_avg_pool2d(state[0], 4).flatten().cpu()


def opening(path: Iterator[tuple[Tensor, Tensor]]) -> Tensor:
    """The :func:`summary` that a record keeps of a path."""
    return summary(next(islice(path, OPENING, None))[0])
