"""Runs of the SDE on images, with what the denoiser sees along the way."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import torch
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d

from eqflow_companion.settings import ImageRun
from eqflow_core.dynamics import ImageLangevin, states
from eqflow_core.dynamics.solvers import heun
from eqflow_core.runtime import Field

Path = Iterator[tuple[Tensor, Tensor]]
_OPENING = 2  # the step of a run that its record keeps a summary of, so that it can be checked


def heun_path(
    sde: ImageLangevin,
    x: Tensor,
    run: ImageRun,
    rng: torch.Generator,
    label: str | None = None,
    extra: Field | None = None,
) -> Path:
    """Each state from ``x`` on, with its denoised image. ``extra`` is added to the drift."""
    state = denoised = x

    def denoise(z: Tensor) -> Tensor:  # a step begins by denoising the state that was just yielded
        return denoised if z is state else sde.denoise(z)

    drift = replace(sde, denoise=denoise).drift
    step = heun((lambda z: drift(z) + extra(z)) if extra else drift, sde.eta, run.dt, rng)
    for state in states(step, x, run.steps, label):
        with torch.no_grad():
            denoised = sde.denoise(state)
        yield state, denoised


def summary(state: Tensor) -> Tensor:
    """The means of the first image over a 4×4 grid of blocks."""
    return adaptive_avg_pool2d(state[0], 4).flatten().cpu()


def opening(path: Path) -> Tensor:
    """The :func:`summary` that a record keeps of a path."""
    *_, (state, _) = islice(path, _OPENING + 1)
    return summary(state)
