"""The Gaussian flow on Gray-Scott patterns, beside the paper's flow by the same measures."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import torch
from torch import Tensor

from eqflow_companion.protocols.images import Pattern
from eqflow_companion.protocols.models import ImageModel
from eqflow_companion.protocols.paths import summary
from eqflow_companion.protocols.pattern_runs import forwardness, memory, pattern_of
from eqflow_companion.settings import GaussianRun
from eqflow_companion.store import films
from eqflow_companion.store.experiment import Comparison, experiment, stacked
from eqflow_companion.store.results import Tensors
from eqflow_core.dynamics import ImageLangevin, moving_averages, record
from eqflow_core.flow import GaussianFlow, along_data, averaged_over_noise
from eqflow_core.metrics import paired_cosine, quantiles
from eqflow_core.runtime import generator

# The columns of a trial. The paper's flow has either sign of gamma.
FLOWS = ("gaussian", "reversed", "none", "paper", "paper reversed")
_FITTED_ON = 16  # images


@lru_cache(maxsize=8)
def _held_out(pattern: Pattern) -> Tensor:
    return pattern.held_out(_FITTED_ON)


def flow_of(model: ImageModel, omega: float) -> GaussianFlow:
    """The Gaussian flow of a pattern, from images that are no start of any run."""
    return GaussianFlow.fit(_held_out(pattern_of(model)), omega, model.alpha)


def _dynamics(model: ImageModel, run: GaussianRun, flow: str) -> ImageLangevin:
    sign = -1 if "reversed" in flow else 1
    if flow.startswith("paper"):
        return model.dynamics(sign * run.gamma, run.eta)
    turning = None if flow == "none" else flow_of(model, sign * run.omega)
    return replace(model.dynamics(0, run.eta), flow=turning)


def _states(model: ImageModel, run: GaussianRun, flow: str, index: int) -> Tensor:
    """From a clean start, as in Table 2. Every flow gets the same noise."""
    rng = generator(run.seed, model.name, "gaussian", index)
    step = _dynamics(model, run, flow).exponential(run.dt, rng)
    return record(step, model.start(index), run.steps, run.every)[:, 0]


def _opening(model: ImageModel, run: GaussianRun) -> Tensor:
    return summary(_states(model, replace(run, steps=1, every=1), "gaussian", 0)[-1:])


@experiment("gaussian-trials-{model.name}", version=1, rows="starts")
def gaussian_trials(model: ImageModel, run: GaussianRun, starts: int | Iterable[int]) -> Tensors:
    """For each start, signed cosines with the true change.

    ``velocity`` has those of the Gaussian flow and of the paper's, each taken along the data, and ``bare``
    that of the linear flow alone. The rest have a column for each of the ``FLOWS``: the ``denoised``
    end of a run, Table 2's ``noisy`` average of it, and the ``memory`` that its end has of its start.
    """

    def row(index: int) -> Tensors:
        start, rng = model.start(index), generator(run.seed, model.name, "probes", index)
        true = pattern_of(model).evolve(start, run.true_steps) - start
        ours = flow_of(model, run.omega)
        theirs = averaged_over_noise(model.dynamics(run.gamma, 0).drift, model.alpha, rng)
        along = [
            along_data(each, model.denoise, model.alpha, start, rng) for each in (ours, theirs)
        ]
        paths = torch.stack([_states(model, run, flow, index) for flow in FLOWS], 1)
        *_, averages = moving_averages(paths, run.keep)
        ends = model.denoise(paths[-1])
        changes = {"velocity": torch.cat(along), "bare": ours(start)}
        changes |= {"denoised": ends - start, "noisy": averages - start}
        found = {name: paired_cosine(each, true.expand_as(each)) for name, each in changes.items()}
        return found | {
            "memory": memory(torch.cat([start, ends]))[1:],
            "opening": _opening(model, run),
        }

    return stacked(row, starts)


@gaussian_trials.spot_check
def _first_step(stored: Tensors, model: ImageModel, run: GaussianRun) -> Comparison:
    return lambda: (_opening(replace(model, compiled=False), run), stored["opening"][0])


@experiment("gaussian-film-{model.name}", version=1)
def gaussian_film(model: ImageModel, run: GaussianRun) -> Tensors:
    """A packed ``film`` of v from the first start, which :func:`~.pattern_runs.catalyst` opens."""
    frames = model.denoise(_states(model, run, "gaussian", 0))
    return {"film": films.pack(frames[:, 1:] + 1, quality=90), "opening": _opening(model, run)}


@experiment("gaussian-drift-{model.name}", version=1, rows="starts")
def long_drift(
    model: ImageModel, run: GaussianRun, flow: str, starts: int | Iterable[int]
) -> Tensors:
    """For the second half of a long run from each start, its ``distance`` and its ``forwardness``.

    The first is the earth mover's distance between its values of v and those of denoised data.
    """
    pattern = pattern_of(model)
    data = model.denoise(
        model.noised(_held_out(pattern), generator(run.seed, model.name, "noised"))
    )

    def row(index: int) -> Tensors:
        late = model.denoise(_states(model, run, flow, index).chunk(2)[-1])
        return {
            "distance": (quantiles(late[:, 1]) - quantiles(data[:, 1])).abs().mean() / 2,
            "forwardness": forwardness(pattern, late, run.true_steps),
            "opening": _opening(model, run),
        }

    return stacked(row, starts)


@gaussian_film.spot_check
def _film_opening(stored: Tensors, model: ImageModel, run: GaussianRun) -> Comparison:
    return lambda: (_opening(replace(model, compiled=False), run), stored["opening"])


@long_drift.spot_check
def _drift_opening(stored: Tensors, model: ImageModel, run: GaussianRun, flow: str) -> Comparison:
    return _first_step(stored, model, run)
