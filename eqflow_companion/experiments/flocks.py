"""Creatures under the authors' protocol: their U-Net, matrix, start, stepping and canvas."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import pad

from eqflow_companion.experiments.flock_measures import intact, typical_gap
from eqflow_companion.experiments.heun_path import OPENING, heun_path, opening, summary
from eqflow_companion.experiments.species import Species
from eqflow_companion.experiments.unets import CREATURES, CreatureUNet
from eqflow_companion.kernels import fast
from eqflow_companion.life.denoisers import template_denoiser, unpinned
from eqflow_companion.life.motion import DT, EVERY
from eqflow_companion.store import films
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.study import Study
from eqflow_core.data import TARGETS, Creature, Scenes, draw_target, scatter
from eqflow_core.dynamics import ImageLangevin
from eqflow_core.files import digest
from eqflow_core.metrics import Tracks, track
from eqflow_core.runtime import Field, noise_like, progress
from eqflow_core.score import Schedule
from eqflow_core.score.images import IMAGE_ALPHA, IMAGE_LEVEL

KEEP = 0.99  # of the moving average in Figure 5, from one step to the next
_AXIS = torch.tensor([0.635, -0.733, 0.245])
_CROSS = torch.linalg.cross(_AXIS.expand(3, 3), torch.eye(3)).T
AUTHORS_K = _CROSS / _CROSS.norm()
_LONE_CANVAS = 32  # one creature on it is as crowded as a training scene


@dataclass(frozen=True)
class Condition:
    """One kind of run.

    Attributes:
        sign: Multiplies K.
        start: ``"noise"``, a ``"scene"``, or ``"alone"`` for many small canvases with one creature.
        large: Use the authors' canvas, and not the controls' smaller one.
        spun: Shift and turn the canvas at random for each call of the network.
        early: Use the network as it was a quarter of the way through training.
        template: If set, use no network: draw each creature this many pixels ahead of its best fit.
    """

    sign: int = 1
    start: str = "noise"
    large: bool = False
    spun: bool = False
    early: bool = False
    template: float | None = None


CONDITIONS = {
    "K": Condition(large=True),
    "−K": Condition(sign=-1),
    "K = 0": Condition(sign=0),
    "From a scene": Condition(start="scene"),
    "Alone": Condition(start="alone"),
    "Shifts and turns": Condition(start="scene", spun=True),
    "Early checkpoint": Condition(start="scene", early=True),
    "Template": Condition(start="alone", template=0.0),
    "Template with error": Condition(start="alone", template=0.01),
}


@dataclass(frozen=True)
class Flock:
    """One run: its tracks, a thinned film, and the last moving average, with colours in [-1, 1]."""

    tracks: Tracks
    film: Tensor
    average: Tensor


def _side(study: Study, condition: Condition) -> int:
    if condition.start == "alone":
        return _LONE_CANVAS
    return study.settings.flock_canvas if condition.large else study.settings.control_canvas


def _denoise(net: CreatureUNet, condition: Condition, scenes: Scenes, compiled: bool) -> Field:
    if condition.template is not None:  # it works on colours in [-1, 1]
        exact = template_denoiser(scenes, IMAGE_ALPHA, condition.template)
        return lambda x: (exact(2 * x.cpu() - IMAGE_ALPHA**0.5).to(x) + 1) / 2
    denoiser = net.denoiser(condition.early)
    plain = partial(fast(denoiser) if compiled else denoiser, level=IMAGE_LEVEL)
    return unpinned(plain, net.study.rng("turns")) if condition.spun else plain


def path(
    net: CreatureUNet, condition: Condition, compiled: bool = True
) -> Iterator[tuple[Tensor, Tensor]]:
    """The states of a run, and their denoised images. Runs with one kind of start share it."""
    study, settings = net.study, net.study.settings
    rng = study.rng(net.name, net.replica, "flock", condition.start)
    count = settings.lone_flock if condition.start == "alone" else 1
    scenes = scatter(net.creature, count, _side(study, condition), rng)
    clean = (scenes.images().contiguous() + 1) / 2
    if condition.start == "noise" and not settings.from_scene:
        x = 2 * torch.rand(clean.shape, generator=rng) - 1
    else:
        x = Schedule.linear().diffuse(clean, noise_like(clean, rng), IMAGE_LEVEL)
    denoise = _denoise(net, condition, scenes, compiled)
    kernel = (condition.sign * settings.gamma * AUTHORS_K)[..., None, None]
    sde = ImageLangevin(denoise, IMAGE_ALPHA, kernel, settings.image_eta)
    return heun_path(sde, x.to(study.device), DT, rng)


def _film(net: CreatureUNet, condition: Condition) -> Tensors:
    states, frames, result = path(net, condition), [], Tensors()
    for step in progress(net.study.settings.life_steps + 1, f"{net.name} U-Net run"):
        state, denoised = next(states)
        result["average"] = denoised.lerp(result.get("average", denoised), KEEP)
        if step == OPENING:
            result["opening"] = summary(state)
        if step % EVERY == 0:
            frames.append(denoised.half().cpu())
    return result | {"film": torch.stack(frames)}


def _tracked(net: CreatureUNet, raw: Tensors) -> Tensors:
    film = raw["film"].float()
    found = [track(net.creature, 2 * frames - 1) for frames in film.unbind(1)]
    return {
        "poses": torch.cat([each.poses for each in found], 1),
        "likeness": torch.cat([each.likeness for each in found], 1),
        "film": films.pack(films.thinned(film[:, 0])),
        "average": films.pack(raw["average"][:1], quality=95),
        "opening": raw["opening"],
    }


def _record(net: CreatureUNet, condition: Condition) -> Tensors:
    study, settings = net.study, net.study.settings
    side = _side(study, condition)
    key = {
        "model": digest(net.state(condition.early)),
        "condition": condition,
        "start": [settings.seed, net.replica, side, settings.lone_flock, settings.from_scene],
        "run": [settings.gamma, settings.image_eta, settings.life_steps],
    }

    def measure() -> Tensors:
        film = partial(_film, net, condition)
        return _tracked(net, study.store.fetch(f"flock-film-{net.name}", key, film, version=1))

    def sample(stored: Tensors) -> tuple[Tensor, Tensor]:
        last = track(net.creature, 2 * films.unpack(stored["film"])[-1:] - 1)
        gap = (
            typical_gap(intact(last)[0], stored["poses"][-1])
            if intact(last).isfinite().any()
            else 0
        )
        fresh = opening(path(net, condition, compiled=False))
        return pad(fresh, (0, 1), value=float(gap)), pad(stored["opening"], (0, 1))

    checked = None if condition.large else sample  # a small canvas is quicker to check
    return study.store.fetch(
        f"flock-{net.name}", key, measure, version=1, ships=True, sample=checked
    )


def tracks(net: CreatureUNet, name: str) -> Tracks:
    """The tracks of one network's run under one of the ``CONDITIONS``."""
    stored = _record(net, CONDITIONS[name])
    return Tracks(stored["poses"], stored["likeness"], _side(net.study, CONDITIONS[name]))


def run(net: CreatureUNet, name: str) -> Flock:
    """The same with its pictures."""
    stored = _record(net, CONDITIONS[name])
    film, (average,) = (2 * films.unpack(stored[part]) - 1 for part in ("film", "average"))
    return Flock(tracks(net, name), film, average)


def shown(study: Study) -> dict[str, Flock]:
    """The run of each creature in Figure 5: the first U-Net's or, with none, the compact network's."""
    if study.settings.creature_unet:
        nets = (CreatureUNet(study, name) for name in CREATURES)
        return {name: run(net, "K") for name, net in zip(TARGETS, nets, strict=True)}
    firsts = {species.name: species.runs()["K"].first for species in Species.all(study)}
    return {name: Flock(found, film, film[-1]) for name, (film, found) in firsts.items()}


def targets(study: Study) -> dict[str, Creature]:
    """The drawings behind the runs that are :func:`shown`."""
    drawn = CREATURES if study.settings.creature_unet else TARGETS
    return {
        name: Creature.from_rgba(draw_target(each))
        for name, each in zip(TARGETS, drawn, strict=True)
    }
