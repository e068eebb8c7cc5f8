"""Every model that the book trains, as jobs that a team can divide."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from eqflow_companion.chapters import equations, laser, learning, uniqueness
from eqflow_companion.profiles.study import Study
from eqflow_companion.profiles.table import CREATURES, PATTERNS
from eqflow_companion.protocols import cached
from eqflow_companion.protocols.networks import unet_weights
from eqflow_companion.protocols.points import System, flow_weights
from eqflow_core.data import PLANAR
from eqflow_core.data.attractors import ATTRACTORS


@dataclass(frozen=True)
class Job:
    """Trains some models into the store. A team of up to ``batch`` processes can share each step."""

    run: Callable[[], object]
    batch: int = 0


def side_systems(study: Study, lorenz: System) -> list[System]:
    """The conditions that each train a few flows, with some draw of the Lorenz system."""
    own = study.settings
    data = [*(equations.observed(study, name) for name in ATTRACTORS), laser.recording(study)]
    return [
        *map(study.system, PLANAR),
        *map(study.ours, ("ring", "two_gaussians", "lorenz")),
        *map(study.ours, data),
        *(lorenz.varied(tau=tau) for tau in own.other_taus),
        *(lorenz.varied(k=k) for k in (own.flows.k, *own.other_ks)),
        lorenz.varied(exact=not own.flows.exact),
    ]


def _points(study: Study) -> list[Job]:
    """Which Lorenz draw is typical is known only once all are trained, so each job asks when it runs."""
    own, gaussians = study.settings, study.ours("two_gaussians")

    def stack(first: int) -> object:
        lorenz = study.lorenz()
        return cached(flow_weights, lorenz.model, lorenz.flows, range(first, first + own.stack))

    def side(index: int) -> object:
        return study.flows(side_systems(study, study.lorenz())[index])

    runs: list[Callable[[], object]] = [
        *(partial(uniqueness.by_draw, study, name) for name in uniqueness.PROTOCOLS),
        study.long_trained,
        *(partial(stack, first) for first in range(0, own.n_models, own.stack)),
        *(partial(side, n) for n in range(len(side_systems(study, study.system("lorenz"))))),
        partial(uniqueness.by_symmetry, study),
        partial(learning.over_draws, study),
        lambda: replace(gaussians, score=replace(gaussians.score, prediction="v")).model,
    ]
    return list(map(Job, runs))


def _images(names: tuple[str, ...], study: Study) -> list[Job]:
    longest = [unet for name, unet in study.authors_unets().items() if name in names]
    unets = [*longest, *(each for name in names for each in study.all_unets(name))]
    batch = study.settings.pattern_compact.training.recipe.batch * (names == PATTERNS)
    jobs = [
        Job(partial(cached, unet_weights, d, how), how.training.recipe.batch) for d, how in unets
    ]
    return jobs + [Job(partial(study.model, name, "compact"), batch) for name in names]


JOBS: dict[str, Callable[[Study], list[Job]]] = {
    "points": _points,
    "patterns": partial(_images, PATTERNS),
    "creatures": partial(_images, CREATURES),
}
