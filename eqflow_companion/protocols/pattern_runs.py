"""The training-free dynamics of a Gray-Scott pattern, beside the true ones (Figure 3, Table 2)."""

import copy
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import chain, islice

import torch
from torch import Tensor

from eqflow_companion.protocols.images import Pattern
from eqflow_companion.protocols.models import ImageModel
from eqflow_companion.protocols.paths import Path, heun_path, opening
from eqflow_companion.settings import PatternFilm, ShortRun
from eqflow_companion.store import films
from eqflow_companion.store.experiment import Comparison, experiment, stacked
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.team import device
from eqflow_core.dynamics import moving_averages, record
from eqflow_core.metrics import paired_cosine
from eqflow_core.runtime import Field, generator, noise_like

_BLOWN_UP = 3e15  # the square of much more would overflow


def pattern_of(model: ImageModel) -> Pattern:
    """The regime behind a model, with its true dynamics."""
    if not isinstance(model.data, Pattern):
        raise ValueError(f"This needs a Gray-Scott pattern's model, and not that of {model.name}.")
    return model.data


def _turning(model: ImageModel) -> float:
    return float(torch.linalg.matrix_norm(model.K, 2))


def _redrawn(model: ImageModel, rng: torch.Generator) -> Field:
    """The output of the network with each tensor redrawn from a normal of its own mean and spread."""
    network = copy.deepcopy(model.running.network).requires_grad_(False)
    for tensor in network.parameters():
        tensor.copy_(tensor.mean() + tensor.std() * noise_like(tensor, rng))
    return lambda x: network(x.to(device()), torch.tensor(model.level, device=device())).to(x)


def _short_path(model: ImageModel, start: Tensor, run: ShortRun, index: int) -> Path:
    """Every kind of flow gets the same noise at one start."""
    noise, draws = (generator(run.seed, model.name, use, index) for use in ("table 2", "baseline"))
    run.require_stable(model.alpha, _turning(model))
    sde = model.dynamics(run.gamma, run.eta)
    if run.flow != "random_k":
        extra = _redrawn(model, draws) if run.flow == "reweight" else None
        return heun_path(sde, start, run, noise, extra=extra)
    matrix = torch.randn(sde.kernel.shape, generator=draws)
    sde = replace(sde, kernel=run.gamma * matrix / matrix.norm())

    # A general matrix can blow up, and only the direction is scored.
    def brake(x: Tensor) -> Tensor:
        return -sde.drift(x) if x.abs().amax() > _BLOWN_UP else torch.zeros_like(x)

    return heun_path(sde, start, run, noise, extra=brake)


def _averaged(model: ImageModel, start: Tensor, run: ShortRun, index: int) -> tuple[Tensor, Tensor]:
    """The last moving average of the states, and a film of that of their denoised images."""
    pairs = map(torch.cat, islice(_short_path(model, start, run, index), 1, None))
    frames = []
    for step, average in enumerate(
        moving_averages(chain([torch.cat([start] * 2)], pairs), run.keep)
    ):
        if step % run.every == 0:
            frames.append(average[len(start) :])
    return average[: len(start)], torch.cat(frames)


def recovered_change(model: ImageModel, start: Tensor, run: ShortRun) -> Tensor:
    """The moving average of the states of a run from a clean ``start``, minus that start."""
    return _averaged(model, start, run, 0)[0] - start


def memory(film: Tensor) -> Tensor:
    """For each frame of a film ``(t, 2, h, w)``, the correlation of v with its start."""
    v = film[:, 1] - film[:, 1].mean((-2, -1), keepdim=True)
    return paired_cosine(v, v[:1].expand_as(v))


def forwardness(pattern: Pattern, film: Tensor, true_steps: int) -> Tensor:
    """The mean cosine between a film's motion and the true dynamics' at the same images."""
    late = film[len(film) // 5 :]  # after the first transient
    true_change = pattern.evolve(late[1:-1], true_steps) - late[1:-1]
    return paired_cosine(late[2:] - late[:-2], true_change).mean()


def _trial(model: ImageModel, run: ShortRun, index: int) -> Tensors:
    pattern, start = pattern_of(model), model.start(index)
    average, film = _averaged(model, start, run, index)
    return {
        "cosine": paired_cosine(average - start, pattern.evolve(start, run.true_steps) - start)[0],
        "forwardness": forwardness(pattern, film, run.true_steps),
        "memory": memory(film),
        "opening": opening(_short_path(model, start, run, index)),
    }


@experiment("trials-{model.kind}-{model.name}-{run.flow}", version=1, rows="starts")
def table_2(model: ImageModel, run: ShortRun, starts: int | Iterable[int]) -> Tensors:
    """The signed ``cosine`` with the true change, the ``forwardness`` and the ``memory`` of short runs.

    Each has a row for each start. A skew flow has a column for ``run.gamma`` and one for its negative,
    and anything else has one column.
    """
    signs = (1, -1) if run.flow == "skew" and run.gamma else (1,)
    runs = [replace(run, gamma=sign * run.gamma) for sign in signs]
    return stacked(lambda i: stacked(lambda n: _trial(model, runs[n], i), len(runs)), starts)


@table_2.spot_check
def _first_start(stored: Tensors, model: ImageModel, run: ShortRun) -> Comparison:
    def first_steps() -> tuple[Tensor, Tensor]:
        path = _short_path(replace(model, compiled=False), model.start(), run, 0)
        return opening(path), stored["opening"][0, 0]

    def whole() -> tuple[Tensor, Tensor]:
        fresh, parts = _trial(model, run, 0), ("cosine", "forwardness")
        return torch.stack([fresh[p] for p in parts]), torch.stack([stored[p][0, 0] for p in parts])

    return first_steps if model.kind == "unet" else whole


def _film_path(model: ImageModel, run: PatternFilm) -> Path:
    run.require_stable(model.alpha, _turning(model))
    sde = model.dynamics(run.gamma, run.eta)
    start = model.noised(model.start(), generator(run.seed, model.name, "noised"))
    return heun_path(sde, start, run, generator(run.seed, model.name, "film"), f"{model.name} film")


@experiment("films-{model.name}", version=3)
def pattern_film(model: ImageModel, run: PatternFilm) -> Tensors:
    """A packed ``film`` of v, from the model's first start. :func:`catalyst` opens it."""
    denoised = (image for _, image in _film_path(model, run))
    averages = moving_averages(chain([model.start()], denoised), run.keep)
    frames = torch.cat(list(islice(averages, 1, None, run.every)))
    # The film holds 2v, which uses its range of greys well.
    packed = films.pack(frames[:, 1:] + 1, quality=90)
    return {"film": packed} | ({"opening": opening(_film_path(model, run))} if run.gamma else {})


@pattern_film.spot_check
def _film_opening(stored: Tensors, model: ImageModel, run: PatternFilm) -> Comparison | None:
    path = partial(_film_path, replace(model, compiled=False), run)
    return (lambda: (opening(path()), stored["opening"])) if run.gamma else None


def catalyst(filmed: Tensors) -> Tensor:
    """The frames ``(t, h, w)`` of v in a :func:`pattern_film`."""
    return films.unpack(filmed["film"]).mean(1) / 2


def true_film(model: ImageModel, frames: int, every: int) -> Tensor:
    """The same under the true equations, with ``every`` so many of their steps to a frame."""
    states = record(partial(pattern_of(model).evolve, steps=every), model.start(), frames - 1)
    return (states[:, 0, 1] + 1) / 2
