"""Every model that the book trains, as jobs that a team can divide."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

from eqflow_companion.experiments import chaos, draws, equations, laser
from eqflow_companion.experiments.attractors import ATTRACTORS
from eqflow_companion.experiments.pattern_scores import compact_state
from eqflow_companion.experiments.patterns import Pattern
from eqflow_companion.experiments.points import System
from eqflow_companion.experiments.species import Species
from eqflow_companion.experiments.unets import CREATURES, CreatureUNet, PatternUNet, UNet
from eqflow_companion.store.study import Study
from eqflow_companion.store.team import ALONE
from eqflow_core.data import PLANAR, PRESETS
from eqflow_core.training import ImageTraining


@dataclass(frozen=True)
class Job:
    """Trains some models into the store. A whole team runs it if ``together``, else one process."""

    run: Callable[[], object]
    together: bool = False


def side_experiments(study: Study) -> list[Callable[[], object]]:
    """The conditions that each train a few flows."""
    settings, lorenz = study.settings, System.of(study, "lorenz")
    systems = [System.of(study, name) for name in PLANAR]
    systems += [System.of(study, name).ours for name in ("ring", "two_gaussians", "lorenz")]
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
    with_v = replace(System.of(study, "two_gaussians").ours, prediction="v")
    runs = [lorenz.long_trained, *lorenz.stacks(), *side_experiments(study)]
    runs += [partial(draws.by_draw, study, protocol) for protocol in draws.PROTOCOLS]
    runs.append(partial(draws.broken_symmetry, study))
    return [*map(Job, runs), Job(lambda: with_v.denoiser)]


def _for(study: Study, training: ImageTraining | None) -> tuple[Study, bool]:
    """The study to train in, and whether its batch is large enough for the whole team to share."""
    together = training is not None and training.recipe.batch >= study.team.size
    return study if together else replace(study, team=ALONE), together


def _unets(study: Study, kind: type[UNet], names: Iterable[str]) -> list[Job]:
    study, together = _for(study, kind(study, "").training)
    return [Job(net.denoiser, together) for name in names for net in kind.all(study, name)]


def _patterns(study: Study) -> list[Job]:
    own, together = _for(study, study.settings.image_training)
    compact = [Job(partial(compact_state, pattern), together) for pattern in Pattern.all(own)]
    return _unets(study, PatternUNet, PRESETS) + compact


def _creatures(study: Study) -> list[Job]:
    compact = [Job(partial(getattr, species, "denoiser")) for species in Species.all(study)]
    return _unets(study, CreatureUNet, CREATURES) + compact


JOBS = {"points": _points, "patterns": _patterns, "creatures": _creatures}
