"""How long a run will take, from a few real steps of each costly stage."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import torch
from tabulate import tabulate

from eqflow_companion.experiments import chaos, draws, flock_claims
from eqflow_companion.experiments.models import side_experiments
from eqflow_companion.experiments.patterns import Pattern
from eqflow_companion.experiments.points import System
from eqflow_companion.experiments.species import SIGNS, Species
from eqflow_companion.experiments.wording import title
from eqflow_companion.kernels import fast, speed_up
from eqflow_companion.life.denoisers import creature_denoiser, train_creature_denoiser
from eqflow_companion.store.costs import in_words
from eqflow_companion.store.study import Study
from eqflow_core.data import PRESETS, TARGETS, scatter
from eqflow_core.dynamics import ImageLangevin, record, trajectory
from eqflow_core.flow import train_flows
from eqflow_core.runtime import watched_by
from eqflow_core.score import Denoiser, image_denoiser, point_denoiser, train_image_denoiser
from eqflow_core.score.images import IMAGE_ALPHA, IMAGE_LEVEL
from eqflow_core.training import ImageTraining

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
    settings, lorenz = study.settings, System.of(study, "lorenz")
    x, recipe, exact = lorenz.points.to(study.device), lorenz.flow_recipe, settings.exact_loss
    score = point_denoiser(3).to(study.device).score(20)
    stack = partial(train_flows, x, score, 0.9, range(settings.stack), recipe, settings.k, exact)
    flows = settings.n_models + settings.side_models * len(side_experiments(study))
    flows += settings.draws * len(draws.PROTOCOLS)
    starts = lorenz.points[: 2 * chaos.ORBITS].expand(settings.n_models, -1, -1)
    orbits = partial(trajectory, lorenz.untrained(settings.n_models), starts, chaos.DT, _LONG)
    return [
        Stage("Training flows", stack, recipe.steps * flows / settings.stack),
        Stage("Lyapunov exponents", orbits, settings.horizon / chaos.DT, shared=False),
    ]


def _score_loop(study: Study, training: ImageTraining, images: torch.Tensor) -> Callable:
    steps = max(training.recipe.steps, _LONG)
    own = replace(training, recipe=replace(training.recipe, steps=steps))
    return partial(train_image_denoiser, images.to(study.device), own, speed_up=speed_up)


def _sde_loop(study: Study, denoiser: Denoiser, channels: int, side: int) -> Callable:
    """Heun's steps on one image. Each calls the network twice."""
    denoise = partial(fast(denoiser.to(study.device)), level=IMAGE_LEVEL)
    sde = ImageLangevin(denoise, IMAGE_ALPHA, torch.zeros(channels, channels, 1, 1), 0.1)
    x = torch.zeros(1, channels, side, side, device=study.device)
    return partial(record, sde.heun(0.01, study.rng("estimate")), x, _LONG, _LONG)


def _patterns(study: Study) -> list[Stage]:
    settings, count, side = study.settings, len(PRESETS), study.settings.grid
    images = torch.rand(_RUNS, 2, side, side, generator=study.rng("estimate"))
    evolve = partial(Pattern(study, "waves").evolve, steps=_STRIDE)
    simulated = count * settings.training_runs / _RUNS * settings.settling_steps / _STRIDE
    loop = partial(record, evolve, images.to(study.device), _LONG, _LONG)
    stages = [Stage("Simulating patterns", loop, simulated)]
    # For each start: both signs, a random K, two networks for redrawn weights, and half a control.
    steps = settings.starts * settings.table_steps * 5.5 + 2 * settings.movie_steps
    for training in filter(None, (settings.pattern_unet, settings.image_training)):
        name = title(training.network)
        nets = count + (settings.replicas - 1) * (training.network == "unet")
        learn = _score_loop(study, training, images)
        run = _sde_loop(study, image_denoiser(training.network, 2), 2, side)
        stages.append(Stage(f"{name}s: training on patterns", learn, nets * training.recipe.steps))
        stages.append(Stage(f"{name}s: running patterns", run, count * steps, shared=False))
    return stages


def _creatures(study: Study) -> list[Stage]:
    settings, count, firefly = study.settings, len(TARGETS), Species(study, "firefly").creature
    training, steps = settings.creature_training, settings.life_steps
    learn = partial(train_creature_denoiser, firefly, training, device=study.device)
    runs = count * (len(SIGNS) * settings.life_seeds + 1) / 2  # with one call a step
    run = _sde_loop(study, creature_denoiser(), 3, settings.canvas)
    stages = [
        Stage("Compact networks: training on creatures", learn, count * training.recipe.steps),
        Stage("Compact networks: running creatures", run, runs * steps, shared=False),
    ]
    if unet := settings.creature_unet:
        scenes = scatter(firefly, 2, settings.grid, study.rng("estimate")).images()
        nets, denoiser = count + settings.replicas - 1, image_denoiser("unet", 3)
        controls = nets + settings.replicas + len(flock_claims.CAUSES)
        large, small = (
            _sde_loop(study, denoiser, 3, side)
            for side in (settings.flock_canvas, settings.control_canvas)
        )
        stages += [
            Stage(
                "U-Nets: training on creatures",
                _score_loop(study, unet, scenes),
                nets * unet.recipe.steps,
            ),
            Stage("U-Nets: running creatures", large, nets * steps, shared=False),
            Stage("U-Nets: controls for creatures", small, controls * steps, shared=False),
        ]
    return stages


_STAGES = {"points": _points, "patterns": _patterns, "creatures": _creatures}


def print_estimate(study: Study, topics: Sequence[str]) -> None:
    """Time the stages of some topics, and print what each will take from an empty store."""
    print(f"Timing a few steps of each stage on {study.device}.", flush=True)
    rows, size = [], study.team.size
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
