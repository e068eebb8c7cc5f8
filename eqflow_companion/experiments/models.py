"""Every model that the book trains, as jobs that a team can divide."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from eqflow_companion.creatures.recipe import CreatureTraining
from eqflow_companion.experiments import chaos, equations, laser, uniqueness
from eqflow_companion.experiments.patterns import Pattern
from eqflow_companion.experiments.points import System
from eqflow_companion.experiments.species import Species
from eqflow_companion.store.study import Study
from eqflow_companion.store.team import ALONE
from eqflow_core.data import PLANAR, PRESETS, TARGETS
from eqflow_core.data.attractors import ATTRACTORS
from eqflow_core.training import ImageTraining


@dataclass(frozen=True)
class Job:
    """Trains some models into the store. A whole team runs it if ``together``, else one process."""

    run: Callable[[], object]
    together: bool = False


def side_experiments(study: Study) -> list[Callable[[], object]]:
    """The conditions that each train a few flows."""
    settings, lorenz = study.settings, System.of(study, "lorenz")
    systems = [System.of(study, name) for name in PLANAR] + uniqueness.reseeded(study)[1:]
    taus = {*settings.other_taus, chaos.SHARP_TAU} - {settings.tau}
    systems += [replace(lorenz, tau=tau) for tau in sorted(taus)]
    return [
        *(system.flows for system in systems),
        *(partial(lorenz.flows, k=k) for k in sorted({settings.k, *settings.other_ks})),
        partial(lorenz.flows, exact=not settings.exact_loss),
        *(partial(equations.papers_method, study, name) for name in ATTRACTORS),
        partial(laser.papers_method, study),
    ]


def _points(study: Study) -> list[Job]:
    study = replace(study, team=ALONE)
    lorenz = System.of(study, "lorenz")
    with_v = replace(System.of(study, "two_gaussians"), prediction="v")
    runs = [lorenz.long_trained, *lorenz.stacks(), *side_experiments(study)]
    return [*map(Job, runs), Job(lambda: with_v.denoiser)]


def _image_job(
    study: Study, kind: Callable, name: str, training: CreatureTraining | ImageTraining
) -> Job:
    together = isinstance(training, ImageTraining) and training.recipe.batch >= study.team.size
    subject = kind(study if together else replace(study, team=ALONE), name)
    return Job(partial(subject.trained, training), together)


def _patterns(study: Study) -> list[Job]:
    settings = study.settings
    trainings = dict.fromkeys([settings.image_training, settings.contenders[0]])
    wanted = [(name, training) for training in trainings for name in PRESETS]
    return [_image_job(study, Pattern, *m) for m in [*wanted, ("waves", settings.contenders[1])]]


def _creatures(study: Study) -> list[Job]:
    trainings = dict.fromkeys([study.settings.creature_training, study.settings.designed_training])
    return [_image_job(study, Species, name, each) for each in trainings for name in TARGETS]


JOBS = {"points": _points, "patterns": _patterns, "creatures": _creatures}
