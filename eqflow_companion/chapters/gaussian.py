"""X3: the Gaussian flow on patterns, other media and creatures."""

from dataclasses import replace

import torch
from torch import Tensor

from eqflow_companion.chapters.claims import Claim, collect
from eqflow_companion.chapters.turing import MOVING, NAMES
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import Runs, cached
from eqflow_companion.protocols.gaussian_creatures import (
    polar_orders,
    swimming_film,
    swimming_speed,
)
from eqflow_companion.protocols.gaussian_patterns import (
    FLOWS,
    gaussian_film,
    gaussian_trials,
    long_drift,
)
from eqflow_companion.protocols.media import MEDIA, medium_fits
from eqflow_companion.protocols.pattern_runs import catalyst
from eqflow_companion.store.results import Tensors
from eqflow_core.data import Creature

_BLENDS = (0.25, 0.5, 0.75)  # the firefly's share of a drawing
_FILM_EVERY, _LONG_EVERY = 2, 15


def trials(study: Study, name: str) -> Tensors:
    """The short runs on a pattern's default network, from the starts of Table 2."""
    settings = study.settings
    return cached(gaussian_trials, study.model(name), settings.gaussian_run, settings.starts)


def cosines(found: Tensors, measure: str) -> dict[str, Tensor]:
    """Each start's cosine under each flow. The paper's flow gets the sign that suits the pattern best."""
    if measure == "velocity":
        ours, theirs = found["velocity"].T
        return {
            "gaussian": ours,
            "paper": theirs * theirs.mean().sign(),
            "bare": found["bare"][:, 0],
        }
    by_flow = dict(zip(FLOWS, found[measure].T, strict=True))
    by_flow["paper"] = max(by_flow["paper"], by_flow.pop("paper reversed"), key=torch.mean)
    return by_flow


def film(study: Study, name: str) -> Tensor:
    """The frames of v under the Gaussian flow, at the times of those of Chapter 3."""
    frames = study.settings.film.steps // study.settings.film.every
    run = replace(study.settings.gaussian_run, steps=frames * _FILM_EVERY, every=_FILM_EVERY)
    return catalyst(cached(gaussian_film, study.model(name), run))


def long_runs(study: Study, name: str) -> dict[str, Tensors]:
    """On the compact network: the paper's flow with its better sign, ours, and two attempts at a cure."""
    settings, model = study.settings, study.model(name, "compact")
    run = replace(settings.gaussian_run, steps=settings.gaussian_long_steps, every=_LONG_EVERY)

    def drift(flow: str, **changes: float) -> Tensors:
        return cached(long_drift, model, replace(run, **changes), flow, settings.gaussian_repeats)  # type: ignore[arg-type]

    signs = drift("paper"), drift("paper reversed")
    return {
        "The paper's flow": max(signs, key=lambda each: float(each["forwardness"].mean())),
        "Gaussian flow": drift("gaussian"),
        "At half the speed": drift("gaussian", omega=run.omega / 2),
        "With four times the pull": drift("gaussian", eta=4 * run.eta),
    }


def media(study: Study) -> dict[str, Tensors]:
    """What ``fit`` makes of the other media. The smoke profile has no time for them."""
    count, seed = study.settings.medium_images, study.settings.seed
    return {name: cached(medium_fits, name, count, seed) for name in MEDIA if count}


def speeds(study: Study) -> dict[str, Tensors]:
    """Each creature on its compact network."""
    models = {name: study.model(name, "compact") for name in study.creatures}
    return {
        name: cached(
            swimming_speed, study.scenery(name, "compact").creature, model, study.settings.swim
        )
        for name, model in models.items()
    }


def blends(study: Study) -> list[tuple[Creature, Tensors]]:
    """Drawings between the firefly and each other creature. They have no network, but a best fit."""
    firefly, *others = (study.scenery(name, "compact").creature for name in study.creatures)
    drawn = [
        Creature(each.sprite.lerp(firefly.sprite, share)) for each in others for share in _BLENDS
    ]
    return [(each, cached(swimming_speed, each, None, study.settings.swim)) for each in drawn]


def orders(study: Study) -> dict[str, Tensors]:
    """Fireflies that collide, as many that each have a canvas alone, and a crowd with no flow."""
    settings, model = study.settings, study.model("firefly", "compact")
    lone = replace(
        settings.crowd, side=settings.swim.side, canvases=settings.swim.canvases, copies=1
    )
    runs = {
        "Together": settings.crowd,
        "Each alone": lone,
        "Together, no flow": replace(settings.crowd, omega=0),
    }
    return {
        name: cached(polar_orders, model, run, 2 * settings.gaussian_repeats)
        for name, run in runs.items()
    }


def alignment(found: Tensors) -> Tensor:
    """Each run's squared polar order times its count, over its second half. Chance gives one."""
    return (found["count"] * found["order"] ** 2).chunk(2, 1)[-1].nanmean(1)


def swimming(study: Study) -> Runs:
    """The first part of the first run together."""
    model, run = study.model("firefly", "compact"), study.settings.crowd
    shorter = replace(run, steps=run.steps // 2, every=run.every // 2)
    return Runs.of(model, cached(swimming_film, model, shorter))


def claims(study: Study) -> dict[str, Claim]:
    """The cosines of both flows' velocities. They are beyond the paper, so none is judged."""
    flows = {"gaussian": ("", "the Gaussian flow"), "paper": ("paper.", "the paper's flow")}
    return collect(
        study,
        *(
            Claim.measure(
                f"gaussian_flow.{stem}{name}",
                f"The cosine between the velocity of {words} and the true change of the {NAMES[name]}",
                cosines(trials(study, name), "velocity")[flow],
            ).as_own()
            for name in MOVING
            for flow, (stem, words) in flows.items()
        ),
    )
