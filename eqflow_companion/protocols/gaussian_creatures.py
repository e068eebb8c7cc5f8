"""Creatures under the Gaussian flow, whose speed can be read from their drawing."""

from collections.abc import Iterable
from dataclasses import replace

import torch
from torch import Tensor

from eqflow_companion.life.denoisers import template_denoiser, unpinned
from eqflow_companion.life.motion import creature_flow, predicted_speed
from eqflow_companion.protocols.creatures import scenery_of
from eqflow_companion.protocols.flocking import intact
from eqflow_companion.protocols.models import ImageModel
from eqflow_companion.protocols.paths import summary
from eqflow_companion.settings import Swim
from eqflow_companion.store import films
from eqflow_companion.store.experiment import Comparison, experiment, stacked
from eqflow_companion.store.results import Tensors
from eqflow_core.data import Creature, scatter
from eqflow_core.data.creatures import headings
from eqflow_core.dynamics import ImageLangevin, record
from eqflow_core.metrics.tracks import Tracks, advance, track
from eqflow_core.runtime import generator, noise_like
from eqflow_core.score.images import IMAGE_ALPHA

PER_TIME = 100


def _film(creature: Creature, model: ImageModel | None, run: Swim, index: int) -> Tensor:
    """Denoised frames ``(t, canvases, 3, h, h)``. With no model, each creature is drawn at its best fit."""
    rng = generator(run.seed, "swim", index)
    scenes = scatter(creature, run.canvases, run.side, rng, run.copies)
    denoise = unpinned(model.denoise, rng) if model else template_denoiser(scenes, IMAGE_ALPHA)
    flow = creature_flow(creature, run.omega)
    sde = ImageLangevin(denoise, IMAGE_ALPHA, torch.zeros(3, 3, 1, 1), run.eta, flow)
    clean, step = scenes.images().contiguous(), sde.exponential(run.dt, rng)
    x = IMAGE_ALPHA**0.5 * clean + (1 - IMAGE_ALPHA) ** 0.5 * noise_like(clean, rng)
    frames = [denoise(x)]
    for _ in range(
        run.steps // run.every
    ):  # the template follows one run, so it sees each frame in turn
        frames.append(denoise(x := record(step, x, run.every, run.every)[-1]))
    return torch.stack(frames)


def _opening(creature: Creature, model: ImageModel | None, run: Swim) -> Tensor:
    return summary(_film(creature, model, replace(run, steps=1, every=1), 0)[-1])


def _tracks(creature: Creature, film: Tensor) -> list[Tracks]:
    return [track(creature, canvas) for canvas in film.unbind(1)]


@experiment("gaussian-speed", version=1)
def swimming_speed(creature: Creature, model: ImageModel | None, run: Swim) -> Tensors:
    """The ``predicted`` advance, and the ``measured`` one of each creature that stays intact.

    Both are along the heading, in body lengths per ``PER_TIME``.
    """
    ahead = torch.cat(
        [advance(intact(t)) for t in _tracks(creature, _film(creature, model, run, 0))]
    )
    pixels = predicted_speed(creature, creature_flow(creature, run.omega))
    return {
        "predicted": torch.tensor(pixels * PER_TIME / creature.body),
        "measured": ahead[ahead.isfinite()] * PER_TIME / (run.dt * run.steps) / creature.body,
        "opening": _opening(creature, model, run),
    }


@swimming_speed.spot_check
def _speed_opening(
    stored: Tensors, creature: Creature, model: ImageModel | None, run: Swim
) -> Comparison:
    return lambda: (_opening(creature, model, run), stored["opening"])


@experiment("gaussian-order-{model.name}", version=1, rows="runs")
def polar_orders(model: ImageModel, run: Swim, runs: int | Iterable[int]) -> Tensors:
    """At each frame of each run, the ``count`` of intact creatures on all canvases and their ``order``."""
    creature = scenery_of(model).creature

    def row(index: int) -> Tensors:
        found = _tracks(creature, _film(creature, model, run, index))
        facing = torch.cat([headings(intact(each)) for each in found], 1)
        return {
            "count": facing[..., 0].isfinite().sum(1).float(),
            "order": facing.nanmean(1).norm(dim=1),
            "opening": _opening(creature, model, run),
        }

    return stacked(row, runs)


@polar_orders.spot_check
def _order_opening(stored: Tensors, model: ImageModel, run: Swim) -> Comparison:
    return lambda: (_opening(scenery_of(model).creature, model, run), stored["opening"][0])


@experiment("gaussian-swim-{model.name}", version=1)
def swimming_film(model: ImageModel, run: Swim) -> Tensors:
    """The first canvas's film and tracks, which :meth:`~.creatures.Runs.of` opens."""
    creature = scenery_of(model).creature
    film = _film(creature, model, run, 0)[:, 0]
    found = track(creature, film)
    return {
        "film": films.pack((film[:: films.thinning(len(film))] + 1) / 2),
        "0": torch.cat([found.poses, found.likeness[..., None]], -1),
        "opening": _opening(creature, model, run),
    }


@swimming_film.spot_check
def _swim_opening(stored: Tensors, model: ImageModel, run: Swim) -> Comparison:
    return _speed_opening(stored, scenery_of(model).creature, model, run)
