"""Every model that the book trains, as jobs that a team can divide."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from eqflow_companion.chapters import causes, equations, laser, learning, uniqueness
from eqflow_companion.profiles.pretrained import SCORED_TWICE, pretrained
from eqflow_companion.profiles.study import Study
from eqflow_companion.profiles.table import CREATURES, PATTERNS
from eqflow_companion.protocols import cached
from eqflow_companion.protocols.points import System, flow_weights
from eqflow_core.data import PLANAR
from eqflow_core.data.attractors import ATTRACTORS


@dataclass(frozen=True)
class Job:
    """Trains some models into the store. A team of up to ``batch`` processes can share each step."""

    run: Callable[[], object]
    batch: int = 0


def _side_systems(study: Study, lorenz: System) -> list[System]:
    """The conditions that each train a few flows, with some replicate of the Lorenz system."""
    settings = study.settings
    data = [*(equations.observed(study, name) for name in ATTRACTORS), laser.recording(study)]
    return [
        *map(study.system, PLANAR),
        *map(study.ours, data),
        *(lorenz.varied(tau=tau) for tau in settings.other_taus),
        *(lorenz.varied(k=k) for k in (settings.flows.k, *settings.other_ks)),
        lorenz.varied(exact=not settings.flows.exact),
    ]


def _points(study: Study) -> list[Job]:
    """Which replicate is typical is known only once all are trained, so each job asks when it runs."""
    settings, first = study.settings, study.system("lorenz")

    def stack(start: int) -> object:
        lorenz = study.lorenz()
        return cached(
            flow_weights, lorenz.model, lorenz.flows, range(start, start + settings.stack)
        )

    def side(index: int) -> object:
        return study.flows(_side_systems(study, study.lorenz())[index])

    repeated = first, first.varied(tau=uniqueness.NAMED_TAU), study.ours("lorenz")
    runs: list[Callable[[], object]] = [
        *(partial(uniqueness.over_replicates, study, system) for system in repeated),
        study.long_trained,
        *(partial(stack, start) for start in range(0, settings.n_models, settings.stack)),
        *(partial(side, n) for n in range(len(_side_systems(study, first)))),
        partial(causes.by_symmetry, study),
        partial(causes.by_symmetry, study, tau=causes.SHARP_TAU),
        partial(learning.over_replicates, study),
        *(partial(pretrained, name, study, network="ours") for name in SCORED_TWICE),
    ]
    return list(map(Job, runs))


def _images(names: tuple[str, ...], study: Study) -> list[Job]:
    settings = study.settings
    unets = [(name, how) for (name, _), how in settings.unets.items()]
    unets += [("waves", how) for how in settings.shorter_waves]
    jobs = [
        Job(partial(study.unet, name, how), how.training.recipe.batch)
        for name, how in sorted(unets, key=lambda each: -each[1].work)
        if name in names
    ]
    batch = settings.pattern_compact.training.recipe.batch if names == PATTERNS else 0
    return jobs + [Job(partial(study.model, name, "compact"), batch) for name in names]


JOBS: dict[str, Callable[[Study], list[Job]]] = {
    "points": _points,
    "patterns": partial(_images, PATTERNS),
    "creatures": partial(_images, CREATURES),
}
