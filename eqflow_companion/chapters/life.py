"""Chapter 5: the paper's claims about creatures, on its U-Net after our short training."""

from dataclasses import replace
from typing import Any

import torch
from scipy.special import ndtr, ndtri
from torch import Tensor

from eqflow_companion.chapters import compact_life, flocks
from eqflow_companion.chapters.claims import Claim, collect
from eqflow_companion.chapters.main_claims import REPRODUCED
from eqflow_companion.life.tracks import Tracks
from eqflow_companion.profiles.study import Study
from eqflow_companion.profiles.table import CREATURES, PAPER
from eqflow_companion.protocols.creatures import Runs, stored_runs
from eqflow_companion.protocols.flocking import CLOSE, FEWEST, crowding, travel

# How each run on a U-Net differs from the paper's. All but the first have a smaller canvas.
CONTROLS: dict[str, dict[str, Any]] = {"K": {}, "−K": {"signs": (-1,)}, "K = 0": {"gamma": 0.0}}
_SCENE = {"start": "scene"}
_ALONE = _SCENE | {"side": 32}  # one creature on it is as crowded as a training scene
CAUSES: dict[str, dict[str, Any]] = {
    "From a scene": _SCENE,
    "Alone": _ALONE,
    "Shifts and turns": _SCENE | {"spun": True},
    "Early checkpoint": _SCENE,
    "Template": _ALONE | {"template": True},
    "Template with error": _ALONE | {"template": True, "lead": 0.01},
}
_POWER = float(ndtri([0.95, 0.8]).sum())  # standard errors in an effect that is usually seen


def on_unet(study: Study, name: str, condition: str = "K", replica: int = 0) -> Runs:
    """A creature's U-Net under one of the ``CONTROLS`` or ``CAUSES``."""
    own, changes = study.settings, (CONTROLS | CAUSES)[condition]
    run = replace(own.life_run, side=own.control_canvas) if changes else own.life_run
    is_alone = "side" in changes
    kind = "alone" if is_alone else changes.get("start", "noise")
    run = replace(run, stream=(replica, *run.stream[1:-1], kind), **changes)
    run = replace(run, canvases=own.lone_flock) if is_alone else run
    return stored_runs(
        study.model(name, "unet", replica, early=condition == "Early checkpoint"), run
    )


def tracks_of(study: Study, name: str, condition: str = "K") -> list[Tracks]:
    """The tracks on each of a creature's U-Nets, or for the ``CAUSES`` on the first alone."""
    replicas = range(1 if condition in CAUSES else len(study.unets(name)))
    return [on_unet(study, name, condition, replica).together for replica in replicas]


def shown(study: Study) -> dict[str, Runs]:
    """A run of each creature: its first U-Net's or, with none, the compact network's."""
    if study.settings.creature_unet:
        return {name: on_unet(study, name) for name in study.creatures}
    return {name: compact_life.under_signs(study, name)["K"] for name in study.creatures}


def _listed(values: Tensor) -> str:
    return ", ".join(f"{value:.1f}" for value in values) or "an unknown number of"


def _mean_speeds(study: Study, runs: list[Tracks]) -> Tensor:
    """Of the runs in which enough creatures stay whole."""
    speeds = (travel(tracks, study.settings.life_run.every)[0] for tracks in runs)
    return torch.tensor([float(each.mean()) for each in speeds if len(each) >= FEWEST])


def _is_short(study: Study) -> bool:
    """Whether these networks have less than the authors' training."""
    own, theirs = study.settings.creature_unet, PAPER.creature_unet
    return bool(own and theirs and own.training != theirs.training)


def _if_carried(study: Study, claim: Claim, runs: int) -> Claim:
    """A claim with its verdict, if that rests on enough ``runs`` and cannot be our training's fault."""
    if runs >= flocks.FEWEST_RUNS and claim.verdict != REPRODUCED and _is_short(study):
        return claim.unjudged(
            "Our short training falls short, and the authors' has been run only for the firefly."
        )
    return flocks.if_enough(claim, runs)


def _birth(study: Study) -> Claim:
    counts = torch.stack([t.counts()[-1] for name in CREATURES for t in tracks_of(study, name)])
    text = f"A run ends with at least {FEWEST} creatures that match the drawing"
    why = f"The {len(counts)} networks end with {', '.join(map(str, counts.tolist()))} whole ones."
    claim = Claim.measure("life.unet.birth", text, counts >= FEWEST).by_share().because(why)
    return _if_carried(study, claim, len(counts))


def _fireflies(study: Study) -> list[Claim]:
    """Our own tests, since the verdicts on fireflies rest on the authors' recipe."""
    flowing, still = (tracks_of(study, "firefly", condition) for condition in ("K", "K = 0"))
    every, after = study.settings.life_run.every, ", over several networks"
    found = (
        flocks.speed("life.unet", flowing, still, every, "Network", after),
        flocks.order("life.unet", flowing, "Network", after),
    )
    return [claim.as_own(_is_short(study)) for claim in found]


def _asymmetry(study: Study) -> Claim:
    firefly, taiji, dot = (_mean_speeds(study, tracks_of(study, name)) for name in CREATURES[:3])
    text = "A network's fireflies are faster than both the taiji and the blue dots"
    faster = (firefly[:, None] > torch.cat([taiji, dot])).all(1)
    why = (
        f"Fireflies travel {_listed(firefly)} body lengths, the taiji {_listed(taiji)} "
        f"and blue dots {_listed(dot)}. Those two have one network each, and are our own drawings, "
        "so this cannot tell the effect of a shape from that of a seed."
    )
    claim = Claim.measure("life.unet.asymmetry", text, faster).by_share().because(why)
    return _if_carried(study, claim, len(faster) if len(taiji) and len(dot) else 0)


def _spacing(study: Study, id: str, text: str, names: tuple[str, ...], sign: int) -> Claim:
    """An excess of close pairs, or with a ``sign`` of -1 a lack, against chance and no flow."""

    def pooled(condition: str) -> tuple[Tensor, float]:
        found = [
            crowding(study.scenery(name), t)
            for name in names
            for t in tracks_of(study, name, condition)
        ]
        excess, spread = torch.tensor([pair for pair in found if pair[0].isfinite()]).view(-1, 2).T
        return sign * excess, float(spread.norm() / len(spread))

    (flowing, error), (still, still_error) = pooled("K"), pooled("K = 0")
    above_chance = ndtr(-float(flowing.mean()) / error if error else 0)
    both = (error**2 + still_error**2) ** 0.5
    above_still = ndtr(-float(flowing.mean() - still.mean()) / both if both else 0)
    why = (
        f"The pair correlation within {CLOSE:g} body lengths is "
        f"{sign * flowing.mean():+.2f} ± {error:.2f} from "
        f"that of scattered scenes, and {sign * still.mean():+.2f} ± {still_error:.2f} with no flow."
    )
    claim = Claim.measure(f"life.unet.{id}", text, flowing)
    return claim.by_effect(above_chance, above_still, _POWER * error).because(why)


def at_contact(study: Study) -> str:
    """The excess of blue-red dots that touch, which no verdict rests on."""
    name = CREATURES[-1]
    flowing, still = (
        "{:+.2f} ± {:.2f}".format(
            *crowding(study.scenery(name), tracks_of(study, name, condition)[0], 1)
        )
        for condition in ("K", "K = 0")
    )
    return (
        "Within one body length, a range that we looked at only afterwards, blue-red dots have an "
        f"excess of {flowing}, and {still} with no flow."
    )


def claims(study: Study) -> dict[str, Claim]:
    """Birth, speed, flocking, attraction and repulsion. Each needs the U-Nets of its creatures."""
    if not study.settings.creature_unet:
        return {}
    if only := study.settings.creature:
        return collect(study, *_fireflies(study)) if only == "firefly" else {}
    attraction = "Blue-red dots form more close pairs than scattered ones do"
    attracted = _spacing(study, "attraction", attraction, CREATURES[3:], 1)
    repulsion = "The other three kinds form fewer close pairs than scattered ones do"
    return collect(
        study,
        _birth(study),
        *_fireflies(study),
        _asymmetry(study),
        _if_carried(study, attracted.because(f"{attracted.why} {at_contact(study)}"), attracted.n),
        # The paper does not say which kinds repel, so this choice of them is ours.
        _spacing(study, "repulsion", repulsion, CREATURES[:3], -1).as_own(),
    )
