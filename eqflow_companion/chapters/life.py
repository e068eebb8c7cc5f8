"""Chapter 5: the paper's claims about creatures, on its U-Net (Figure 5)."""

from dataclasses import replace
from typing import Any

import torch
from scipy.special import ndtr, ndtri
from torch import Tensor

from eqflow_companion.chapters import compact_life
from eqflow_companion.chapters.claims import Claim, collect, detectable, p_greater
from eqflow_companion.chapters.main_claims import REPRODUCED
from eqflow_companion.life.tracks import Tracks
from eqflow_companion.profiles.study import Study
from eqflow_companion.profiles.table import CREATURES, PAPER
from eqflow_companion.protocols.creatures import Runs, stored_runs
from eqflow_companion.protocols.flocking import CLOSE, FEWEST, Order, crowding, travel

FEWEST_RUNS = 3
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
    """The run of each creature in Figure 5: the first U-Net's or, with none, the compact network's."""
    if study.settings.creature_unet:
        return {name: on_unet(study, name) for name in study.creatures}
    return {name: compact_life.under_signs(study, name)["K"] for name in study.creatures}


def _listed(values: Tensor) -> str:
    return ", ".join(f"{value:.1f}" for value in values) or "an unknown number of"


def _speeds(study: Study, tracks: Tracks) -> Tensor:
    return travel(tracks, study.settings.life_run.every)[0]


def _mean_speeds(study: Study, runs: list[Tracks]) -> Tensor:
    """Of the runs in which enough creatures stay whole."""
    speeds = (_speeds(study, tracks) for tracks in runs)
    return torch.tensor([float(each.mean()) for each in speeds if len(each) >= FEWEST])


def _if_carried(study: Study, claim: Claim, runs: int) -> Claim:
    """A claim with its verdict, if that rests on enough ``runs`` and cannot be our training's fault."""
    own, theirs = study.settings.creature_unet, PAPER.creature_unet
    if runs < FEWEST_RUNS:
        return claim.unjudged(
            f"A verdict needs {FEWEST_RUNS} runs with enough creatures, and we have {runs}."
        )
    if claim.verdict != REPRODUCED and own and theirs and own.training != theirs.training:
        return claim.unjudged("Our short training falls short, and the authors' has not been run.")
    return claim


def _birth(study: Study) -> Claim:
    counts = torch.stack([t.counts()[-1] for name in CREATURES for t in tracks_of(study, name)])
    text = f"A run ends with at least {FEWEST} creatures that match the drawing"
    why = f"The {len(counts)} networks end with {', '.join(map(str, counts.tolist()))} whole ones."
    claim = Claim.measure("life.unet.birth", text, counts >= FEWEST).by_share().because(why)
    return _if_carried(study, claim, len(counts))


def _speed(study: Study) -> Claim:
    flowing, still = (tracks_of(study, "firefly", condition) for condition in ("K", "K = 0"))
    pairs = [(_speeds(study, a), _speeds(study, b)) for a, b in zip(flowing, still, strict=True)]
    each = (
        f"Network {number} gives {moving.mean():.1f} among {len(moving)} whole fireflies, and "
        f"{resting.mean():.1f} with no flow."
        if len(moving) >= FEWEST
        else f"Network {number} leaves too few whole ({len(moving)})."
        for number, (moving, resting) in enumerate(pairs, 1)
    )
    why, pairs = " ".join(each), [pair for pair in pairs if len(pair[0]) >= FEWEST]
    significant = torch.tensor([p_greater(*pair) < 0.05 for pair in pairs])
    speeds, smallest = _mean_speeds(study, flowing), min((detectable(*p) for p in pairs), default=0)
    claim = Claim.measure(
        "life.unet.speed", "Body lengths that a firefly travels in 2,000 steps", speeds
    )
    limit = f"{smallest:.2f} body lengths more than with no flow"
    return _if_carried(
        study, claim.by_networks(speeds, significant, limit).because(why), len(pairs)
    )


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


def _order(study: Study) -> Claim:
    found = [Order.of(tracks) for tracks in tracks_of(study, "firefly")]
    each = (
        f"Network {number} ends with a polar order of {e.order:.2f} among {e.count} whole "
        f"fireflies, where chance reaches {e.chance:.2f}."
        if e.is_flock
        else f"Network {number} leaves too few whole ({e.count})."
        for number, e in enumerate(found, 1)
    )
    flocks, limit = (
        [e for e in found if e.is_flock],
        f"an order of {min(e.chance for e in found):.2f}",
    )
    orders, significant = (
        torch.tensor([getattr(e, n) for e in flocks]) for n in ("order", "significant")
    )
    claim = Claim.measure("life.unet.order", "The polar order of fireflies at the end", orders)
    claim = claim.by_networks(orders, significant, limit).because(" ".join(each))
    return _if_carried(study, claim, len(flocks))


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
        return collect(study, _speed(study), _order(study)) if only == "firefly" else {}
    attraction = "Blue-red dots form more close pairs than scattered ones do"
    attracted = _spacing(study, "attraction", attraction, CREATURES[3:], 1)
    repulsion = "The other three kinds form fewer close pairs than scattered ones do"
    return collect(
        study,
        *(claim(study) for claim in (_birth, _speed, _asymmetry, _order)),
        _if_carried(study, attracted.because(f"{attracted.why} {at_contact(study)}"), attracted.n),
        # The paper does not say which kinds repel, so this choice of them is ours.
        _spacing(study, "repulsion", repulsion, CREATURES[:3], -1).as_own(),
    )
