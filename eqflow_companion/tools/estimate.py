"""How long a run will take, from a few real steps of each costly stage."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import torch
from tabulate import tabulate

from eqflow_companion.creatures.denoisers import creature_denoiser, train_creature_denoiser
from eqflow_companion.creatures.motion import DT
from eqflow_companion.creatures.recipe import CreatureTraining
from eqflow_companion.experiments import chaos, pattern_fidelity, pattern_motion, swimming
from eqflow_companion.experiments.models import side_experiments
from eqflow_companion.experiments.patterns import Pattern
from eqflow_companion.experiments.points import System
from eqflow_companion.experiments.species import SIGNS, Species
from eqflow_companion.kernels import fast, speed_up
from eqflow_companion.store.study import Study
from eqflow_core._runtime import watched_by
from eqflow_core.data import PRESETS, TARGETS
from eqflow_core.dynamics import ImageLangevin, record, trajectory
from eqflow_core.flow import train_flows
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


def _sde_loop(study: Study, denoiser: Denoiser, shape: Sequence[int], dt: float) -> Callable:
    denoise = partial(fast(denoiser.to(study.device)), level=IMAGE_LEVEL)
    kernel = torch.zeros(shape[1], shape[1], 1, 1)
    sde = ImageLangevin(denoise, IMAGE_ALPHA, kernel, study.settings.image_eta)
    step = sde.step(study.settings.stepping, dt, study.rng("estimate"))
    return partial(record, step, torch.zeros(*shape, device=study.device), _LONG, _LONG)


def _patterns(study: Study) -> list[Stage]:
    settings, count = study.settings, len(PRESETS)
    training, shape = settings.image_training, (2, settings.grid, settings.grid)
    images = torch.rand(_RUNS, *shape, generator=study.rng("estimate"))
    evolve = partial(Pattern(study, "waves").evolve, steps=_STRIDE)
    simulated = count * settings.training_runs / _RUNS * settings.settling_steps / _STRIDE
    # Table 2 always takes Heun's steps, of two calls each. Its last baseline runs two networks.
    table = settings.starts * settings.table_steps * (3 + 3 * settings.baseline_draws)
    table *= 1 if settings.stepping == "heun" else 2
    films = 3 * pattern_motion.MOVIES * settings.movie_steps
    filmed = count * (table + films + pattern_motion.LONG_RUNS * settings.long_steps)
    sde = _sde_loop(study, image_denoiser(training.network, 2), (2, *shape), pattern_fidelity.DT)
    return [
        Stage(
            "Simulating patterns",
            partial(record, evolve, images.to(study.device), _LONG, _LONG),
            simulated,
        ),
        Stage(
            "Training pattern scores",
            _score_loop(study, training, images),
            count * training.recipe.steps,
        ),
        Stage("Running patterns", sde, filmed / 2, shared=False),
    ]


def _creatures(study: Study) -> list[Stage]:
    settings, count, firefly = study.settings, len(TARGETS), Species(study, "firefly")
    training = settings.creature_training
    learn: Callable[[], object]
    if isinstance(training, CreatureTraining):
        learn = partial(train_creature_denoiser, firefly.creature, training, device=study.device)
        denoiser = creature_denoiser()
    else:
        learn = _score_loop(study, training, firefly.scenes(0, _RUNS))
        denoiser = image_denoiser(training.network, 3)
    runs = count * (len(SIGNS) * settings.life_seeds + 1) + len(swimming.TRIALS)
    sde = _sde_loop(study, denoiser, (1, 3, settings.canvas, settings.canvas), DT)
    return [
        Stage("Training creature scores", learn, count * training.recipe.steps),
        Stage("Running creatures", sde, runs * settings.life_steps, shared=False),
    ]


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
    table = [(name, f"{math.ceil(n):,}", f"{each:.3g}", _in_words(t)) for name, n, each, t in rows]
    print(tabulate(table, ("Stage", "Steps", "Seconds each", "Time"), disable_numparse=True))
    team = f", if training divides evenly among {size} processes" if size > 1 else ""
    total = _in_words(sum(row[-1] for row in rows))
    print(f"Estimate: {total} from an empty store{team}. Finished work is kept.", flush=True)


def _in_words(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 3 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} seconds"
