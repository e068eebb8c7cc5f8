"""Creatures under the training-free dynamics, on any network (Figure 5)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, tee

import torch
from torch import Tensor
from torch.nn.functional import pad

from eqflow_companion.life.denoisers import leading, template_denoiser, unpinned
from eqflow_companion.life.motion import birth, joined, live, matched_skew
from eqflow_companion.protocols.contacts import disc_tracks, discs_in
from eqflow_companion.protocols.drawings import is_drawing
from eqflow_companion.protocols.flocking import typical_gap
from eqflow_companion.protocols.images import Scenery
from eqflow_companion.protocols.models import ImageModel
from eqflow_companion.protocols.networks import cross
from eqflow_companion.protocols.paths import Path, heun_path, opening
from eqflow_companion.settings import LifeRun
from eqflow_companion.store import films
from eqflow_companion.store.experiment import Comparison, cached, experiment
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.team import device
from eqflow_core.data import Creature, Scenes, scatter
from eqflow_core.dynamics import ImageLangevin, moving_averages
from eqflow_core.flow import random_skew
from eqflow_core.metrics.tracks import Tracks, track
from eqflow_core.runtime import Field, generator

_LARGEST_CHECKED = 128  # pixels across


def scenery_of(model: ImageModel) -> Scenery:
    """The creature behind a model."""
    if not isinstance(model.data, Scenery):
        raise ValueError(f"This needs a creature's model, and not that of {model.name}.")
    return model.data


def skew_matrices(model: ImageModel, run: LifeRun) -> Tensor:
    """The K of each canvas, shape ``(n, 3, 3)``."""
    if run.axis == "random":
        drawn = random_skew(run.canvases, 3, generator(run.seed, "K"))
    elif run.axis == "matched":
        drawn = matched_skew(scenery_of(model).creature)
    else:
        drawn = replace(model, skew=cross(run.axis)).K
    return torch.cat([run.gamma * sign * drawn.expand(run.canvases, 3, 3) for sign in run.signs])


def _template(model: ImageModel, scenes: Scenes, lead: float) -> Field:
    exact, (low, high) = template_denoiser(scenes, model.alpha, lead), model.values
    middle, half = model.alpha**0.5 * (high + low) / 2, (high - low) / 2
    return lambda x: model.rescaled(exact((x.cpu() - middle) / half)).to(x)


def _begin(model: ImageModel, run: LifeRun) -> tuple[ImageLangevin, Tensor, torch.Generator]:
    """The SDE of all canvases as the channels of one image, its first state, and its random stream."""
    scenery, matrices = scenery_of(model), skew_matrices(model, run)
    rng = generator(run.seed, model.name, *run.stream)
    if run.start == "birth":
        if run.template:
            raise ValueError('The template must know its creatures. Give it start="scene".')
        x = birth(model.running, len(matrices), run.side, rng, model.level)[-1].clone()
    else:
        copies = scenery.copies_on(run.side)
        scenes = scatter(scenery.creature, len(matrices), run.side, rng, copies)
        clean = model.rescaled(scenes.images().contiguous())
        is_noise = run.start == "noise"
        x = 2 * torch.rand(clean.shape, generator=rng) - 1 if is_noise else model.noised(clean, rng)
    if run.template:
        denoise = _template(model, scenes, run.lead)
    else:
        denoise = leading(model.running, run.lead, model.level) if run.lead else model.denoise
    if run.spun:  # Heun's runs are compared under the same noise, so they turn by another stream
        denoise = unpinned(denoise, generator(run.seed, "turns") if run.stepping == "heun" else rng)
    return joined(denoise, model.alpha, matrices, run.eta), x.to(device()).flatten(0, 1)[None], rng


def _heun(model: ImageModel, run: LifeRun) -> Path:
    run.require_stable(model.alpha)
    sde, x, rng = _begin(model, run)
    return heun_path(sde, x, run, rng, f"{model.name} run")


def _frames(model: ImageModel, run: LifeRun) -> Iterator[tuple[Tensor, Tensor]]:
    """The denoised image at each frame, and the picture of the run so far."""
    if run.stepping == "exponential":
        sde, x, rng = _begin(model, run)
        frames = live(sde, x, run, rng, f"{model.name} run")
        return ((frame, frame) for frame in frames)
    frames, copies = tee(denoised for _, denoised in _heun(model, run))
    return islice(zip(frames, moving_averages(copies, run.keep), strict=True), 0, None, run.every)


@experiment("tracks-{model.kind}-{model.name}", version=1)
def creature_runs(model: ImageModel, run: LifeRun) -> Tensors:
    """The tracks on each canvas, and a packed film and last moving average of the first.

    :meth:`Runs.of` opens them. The paper's blue-red dots also have the first canvas's ``discs``.
    """
    frames, (low, high) = [], model.values
    for denoised, average in _frames(model, run):  # noqa: B007  (the last is kept)
        frames.append(denoised.view(-1, 3, run.side, run.side).cpu())
    film = (torch.stack(frames) - low) / (high - low)
    result = {"film": films.pack(film[:: films.thinning(len(film)), 0])}
    if run.stepping == "heun":
        result["average"] = films.pack((average[:, :3] - low) / (high - low), quality=95)
        result["opening"] = opening((x[:, :3], d) for x, d in _heun(model, run))
    if is_drawing(scenery_of(model).creature, "blue_red_dots"):
        result["discs"] = discs_in(film[:, 0]).half()
    for index, canvas in enumerate(film.unbind(1)):
        found = track(scenery_of(model).creature, 2 * canvas - 1)
        result[str(index)] = torch.cat([found.poses, found.likeness[..., None]], -1)
    return result


@experiment("tracks-{model.kind}-{model.name}-unfilmed", version=1)
def creature_tracks(model: ImageModel, run: LifeRun) -> Tensors:
    """:func:`creature_runs` without its pictures, for the runs that are only measured."""
    found = creature_runs(model, run)
    kept = {name: value for name, value in found.items() if name not in ("film", "average")}
    return kept | {"side": torch.tensor(run.side)}


def angle_to_colours(creature: Creature, axis: tuple[float, float, float]) -> float:
    """The degrees between an axis of K and the plane that holds most of a drawing's colours.

    At 90° K turns the drawing's colours into one another. At 0° it turns them into one that it lacks.
    """
    K = torch.tensor(cross(axis))
    return float((matched_skew(creature) * K / K.norm()).sum().abs().clamp(max=1).asin().rad2deg())


def drawn_axis(seed: int, index: int) -> tuple[float, float, float]:
    """The axis of one matrix K, drawn as the authors draw theirs: a Gaussian matrix less its transpose."""
    K = random_skew(1, 3, generator(seed, "K", index))[0] * 2**0.5
    # Rounded, so that every processor finds the same stored runs.
    x, y, z = (round(float(entry), 3) for entry in (K[2, 1], K[0, 2], K[1, 0]))
    return x, y, z


@dataclass(frozen=True)
class Runs:
    """The tracks on some canvases, and of the first a thinned film and a last picture, in [-1, 1]."""

    creature: Creature
    tracks: list[Tracks]
    stored: Tensors

    @classmethod
    def of(cls, model: ImageModel, stored: Tensors) -> "Runs":
        """Open the result of :func:`creature_runs` or :func:`creature_tracks`."""
        side = films.width(stored["film"]) if "film" in stored else int(stored["side"])
        creature = scenery_of(model).creature
        tables = [stored[name] for name in sorted(filter(str.isdigit, stored), key=int)]
        return cls(
            creature, [Tracks(t[..., :3], t[..., 3], side, creature.body) for t in tables], stored
        )

    @cached_property
    def film(self) -> Tensor:
        """Decoded only when asked for."""
        return 2 * films.unpack(self.stored["film"]) - 1

    @property
    def picture(self) -> Tensor:
        """The moving average at the end, or else the last frame."""
        if "average" not in self.stored:
            return self.film[-1]
        return 2 * films.unpack(self.stored["average"])[0] - 1

    @property
    def first(self) -> tuple[Tensor, Tracks]:
        """The first canvas's film and tracks. Blue-red dots part, so theirs follow single discs."""
        if "discs" in self.stored:
            return self.film, disc_tracks(self.stored["discs"], self.tracks[0].size)
        return self.film, self.tracks[0]

    @property
    def together(self) -> Tracks:
        """The creatures of all canvases side by side."""
        poses, likeness = zip(*((each.poses, each.likeness) for each in self.tracks), strict=True)
        return replace(self.tracks[0], poses=torch.cat(poses, 1), likeness=torch.cat(likeness, 1))


def filmed(model: ImageModel, run: LifeRun) -> Runs:
    """:func:`creature_runs`, shipped or computed, and opened."""
    return Runs.of(model, cached(creature_runs, model, run))


def tracked(model: ImageModel, run: LifeRun) -> Runs:
    """:func:`creature_tracks`, shipped or computed, and opened."""
    return Runs.of(model, cached(creature_tracks, model, run))


@creature_runs.spot_check
@creature_tracks.spot_check
def _first_steps(stored: Tensors, model: ImageModel, run: LifeRun) -> Comparison | None:
    def heuns() -> tuple[Tensor, Tensor]:
        states, copies = tee(_heun(replace(model, compiled=False), run))
        (low, high), (_, first) = model.values, next(copies)
        found = track(scenery_of(model).creature, 2 * (first.cpu() - low) / (high - low) - 1)
        gap = typical_gap(found.poses[0], Runs.of(model, stored).tracks[0], 0)
        return pad(opening(states), (0, 1), value=float(gap)), pad(stored["opening"], (0, 1))

    def first_frame() -> tuple[Tensor, Tensor]:
        fresh = creature_runs(model, replace(run, steps=run.every))["0"][1]
        return typical_gap(fresh, Runs.of(model, stored).tracks[0], 1), torch.tensor(0)

    # Noise holds no creatures at first, so it would leave the tracks unchecked.
    if len(run.signs) * run.canvases > 1 or run.side > _LARGEST_CHECKED or run.start == "noise":
        return None
    return heuns if run.stepping == "heun" else first_frame
