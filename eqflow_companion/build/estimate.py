"""How long a run will take, from a few real steps of each costly stage."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import torch
from tabulate import tabulate

from eqflow_companion.chapters import life, uniqueness
from eqflow_companion.chapters.models import side_systems
from eqflow_companion.chapters.wording import title
from eqflow_companion.kernels import fast, speed_up
from eqflow_companion.life.denoisers import creature_denoiser, train_creature_denoiser
from eqflow_companion.profiles.study import Study
from eqflow_companion.profiles.table import PATTERNS
from eqflow_companion.protocols.chaos import ORBITS
from eqflow_companion.settings import NetTraining
from eqflow_companion.store.provenance import in_words
from eqflow_companion.store.team import device
from eqflow_core.data import PRESETS, TARGETS
from eqflow_core.dynamics import ImageLangevin, record, trajectory
from eqflow_core.flow import FlowNetwork, train_flows
from eqflow_core.runtime import watched_by
from eqflow_core.score import Denoiser, image_denoiser, point_denoiser, train_image_denoiser
from eqflow_core.score.images import IMAGE_ALPHA, IMAGE_LEVEL

SECONDS_TO_WATCH = 1.0
_LONG = 100  # steps; the stopwatch ends the loop sooner
_RUNS, _STRIDE = 32, 100  # in one timed step of the simulation


@dataclass(frozen=True)
class Stage:
    """A kind of work: a loop to time, how many such steps a run takes, and if a team shares them."""

    name: str
    loop: Callable[[], object]
    steps: float
    shared: bool = True


class _EnoughError(Exception):
    pass


class _Stopwatch:
    def __init__(self) -> None:
        self.ticks: list[float] = []

    def on_step(self, label: str | None, done: int, total: int) -> None:
        if torch.cuda.is_available():
            torch.cuda.synchronize()
        self.ticks.append(time.perf_counter())
        if len(self.ticks) > 2 and self.ticks[-1] - self.ticks[1] > SECONDS_TO_WATCH:
            raise _EnoughError

    def on_loss(self, loss: float) -> None:
        pass


def seconds_per_step(loop: Callable[[], object]) -> float:
    """Run the start of a loop. Its first step, which compiles and warms up, does not count."""
    watch = _Stopwatch()
    with watched_by(watch), suppress(_EnoughError):
        loop()
    return (watch.ticks[-1] - watch.ticks[1]) / (len(watch.ticks) - 2)


def _points(study: Study) -> list[Stage]:
    own, points = study.settings, study.system("lorenz").data.points
    how, recipe = own.flows, own.flows.recipe_for(len(points))
    score, x = point_denoiser(3).to(device()).score(20), points.to(device())
    stack = partial(train_flows, x, score, 0.9, range(own.stack), recipe, how.k, how.exact)
    flows = own.n_models + own.side_models * len(set(side_systems(study, study.system("lorenz"))))
    flows += own.draws * len(uniqueness.PROTOCOLS)
    untrained, starts = FlowNetwork(3, range(own.n_models)), points[: 2 * ORBITS]
    orbits = partial(
        trajectory, untrained, starts.expand(own.n_models, -1, -1), own.twins.dt, _LONG
    )
    return [
        Stage("Training flows", stack, recipe.steps * flows / own.stack),
        Stage("Lyapunov exponents", orbits, own.twins.horizon / own.twins.dt, shared=False),
    ]


def _training(name: str, how: NetTraining, images: torch.Tensor, nets: int) -> Stage:
    recipe = how.training.recipe
    long = replace(how.training, recipe=replace(recipe, steps=max(recipe.steps, _LONG)))
    loop = partial(train_image_denoiser, images.to(device()), long, speed_up=speed_up)
    return Stage(name, loop, nets * recipe.steps)


def _unets(study: Study, names: Sequence[str]) -> tuple[int, int]:
    """How many U-Nets there are, and how many short trainings they add up to."""
    each = [t for name in names for t in study.trainings(name) for _ in study.unets(name, t)]
    return len(each), sum(each)


def _running(name: str, denoiser: Denoiser, channels: int, side: int, steps: float) -> Stage:
    """Heun's steps on one image. Each calls the network twice."""
    denoise = partial(fast(denoiser.to(device())), level=IMAGE_LEVEL)
    sde = ImageLangevin(denoise, IMAGE_ALPHA, torch.zeros(channels, channels, 1, 1), 0.1)
    x = torch.zeros(1, channels, side, side, device=device())
    loop = partial(record, sde.heun(0.01, torch.Generator()), x, _LONG, _LONG)
    return Stage(name, loop, steps, shared=False)


def _patterns(study: Study) -> list[Stage]:
    own, count, side = study.settings, len(PRESETS), study.settings.simulation.side
    images = torch.rand(_RUNS, 2, side, side, generator=study.rng("estimate"))
    evolve = partial(study.pattern("waves").evolve, steps=_STRIDE)
    sets = count - 1 + max(study.trainings("waves"), default=1)
    simulated = sets * own.pattern_compact.images / _RUNS * own.simulation.steps / _STRIDE
    loop = partial(record, evolve, images.to(device()), _LONG, _LONG)
    stages = [Stage("Simulating patterns", loop, simulated)]
    # For each start: both signs, a random K, two networks for redrawn weights, and half a control.
    steps = count * (own.starts * own.short_run.steps * 5.5 + 2 * own.film.steps)
    if own.authors_waves and own.authors_waves != own.pattern_unet:
        stages.append(_training("The authors' waves: training", own.authors_waves, images, 1))
    for how in filter(None, (own.pattern_unet, own.pattern_compact)):
        kind = how.training.network
        nets, trainings = _unets(study, PATTERNS) if kind == "unet" else (count, count)
        all_steps = steps + (nets - count) * own.starts * own.short_run.steps * 2
        denoiser = image_denoiser(kind, 2)
        stages += [
            _training(f"{title(kind)}s: training on patterns", how, images, trainings),
            _running(f"{title(kind)}s: running patterns", denoiser, 2, side, all_steps),
        ]
    return stages


def _creatures(study: Study) -> list[Stage]:
    own, count, scenery = study.settings, len(TARGETS), study.scenery("firefly", "compact")
    how, run = own.creature_compact, own.compact_run
    learn = partial(train_creature_denoiser, scenery.creature, how, device=device())
    runs = (2 if own.creature_unet else count + 1) / 2  # with one call a step
    stages = [
        Stage("Compact networks: training on creatures", learn, count * how.recipe.steps),
        _running(
            "Compact networks: running creatures",
            creature_denoiser(),
            3,
            run.side,
            runs * run.steps,
        ),
    ]
    unet, scene, steps = image_denoiser("unet", 3), scenery.sample(0), own.life_run.steps
    if own.authors_firefly and own.authors_firefly != own.creature_unet:
        stages.append(_training("The authors' firefly: training", own.authors_firefly, scene, 1))
    if own.creature_unet:
        # From noise and from a scene: each matrix, the fireflies' controls, and the dots twice over.
        small = 2 * (own.matrices + 4 * own.life_seeds)
        large = own.life_seeds + 1 + sum(life.SHOWN_AFTER.values())
        stages += [
            _training("U-Nets: training on creatures", own.creature_unet, scene, count),
            _running("U-Nets: small canvases", unet, 3, own.control_canvas, small * steps),
            _running("U-Nets: large canvases", unet, 3, own.life_run.side, large * steps),
        ]
    return stages


_STAGES = {"points": _points, "patterns": _patterns, "creatures": _creatures}


def print_estimate(study: Study, topics: Sequence[str], size: int = 1) -> None:
    """Time the stages of some topics, and print what each takes a team of that ``size`` from nothing."""
    print(f"Timing a few steps of each stage on {device()}.", flush=True)
    rows = []
    for stage in (stage for topic in topics for stage in _STAGES[topic](study)):
        print(f"  {stage.name}", flush=True)
        each = seconds_per_step(stage.loop)
        rows.append(
            (stage.name, stage.steps, each, each * stage.steps / (size if stage.shared else 1))
        )
    table = [(name, f"{math.ceil(n):,}", f"{each:.3g}", in_words(t)) for name, n, each, t in rows]
    print(tabulate(table, ("Stage", "Steps", "Seconds each", "Time"), disable_numparse=True))
    team = f", if training divides evenly among {size} processes" if size > 1 else ""
    total = in_words(sum(row[-1] for row in rows))
    print(f"Estimate: {total} from an empty store{team}. Finished work is kept.", flush=True)
