"""Chapter 5: the paper's claims about creatures, on its U-Net after our short training."""

from dataclasses import replace

import torch
from scipy.special import ndtr, ndtri
from torch import Tensor

from eqflow_companion.chapters import attraction, compact_life, flocks, short_life
from eqflow_companion.chapters.claims import Claim, collect
from eqflow_companion.chapters.main_claims import FROM_A_SCENE
from eqflow_companion.chapters.short_life import if_carried, is_short, on_unet
from eqflow_companion.life.tracks import RECOGNISABLE, Tracks
from eqflow_companion.profiles.study import Study
from eqflow_companion.profiles.table import CREATURES
from eqflow_companion.protocols.creatures import Runs
from eqflow_companion.protocols.flocking import CLOSE, FEWEST, PRESENT, crowding, travel

SINGLE = CREATURES[:3]  # those that are all of one piece
_POWER = float(ndtri([0.95, 0.8]).sum())  # standard errors in an effect that is usually seen


def shown(study: Study) -> dict[str, Runs]:
    """A run of each creature: its first U-Net's or, with none, the compact network's."""
    if study.settings.creature_unet:
        return {name: on_unet(study, name) for name in study.creatures}
    return {name: compact_life.under_signs(study, name)["K"] for name in study.creatures}


def travel_of(study: Study, name: str, tracks: Tracks) -> tuple[Tensor, Tensor]:
    """:func:`travel`. A round creature need only be present, since a flaw cannot shift its best fit far."""
    least = PRESENT if name in ("taiji", "blue_dot") else RECOGNISABLE
    return travel(tracks, study.settings.life_run.every, least)


def _listed(values: Tensor) -> str:
    return ", ".join(f"{value:.1f}" for value in values) or "an unknown number of"


def _noting(claim: Claim, start: str) -> Claim:
    """Say so, if a claim had to start from scenes."""
    if not start:
        return claim
    why = flocks.FROM_SCENES + claim.why
    return replace(claim, statement=claim.statement + FROM_A_SCENE, why=why)


def _birth(study: Study) -> Claim:
    runs = [tracks for name in CREATURES for tracks in short_life.tracks_of(study, name)]
    counts = torch.stack([tracks.counts()[-1] for tracks in runs])
    text = f"A run ends with at least {FEWEST} creatures that match the drawing"
    why = f"The {len(counts)} networks end with {', '.join(map(str, counts.tolist()))} whole ones."
    claim = Claim.measure("life.unet.birth", text, counts >= FEWEST).by_share().because(why)
    return if_carried(study, claim, len(counts))


def _fireflies(study: Study, times: int) -> list[Claim]:
    """Our own tests, since the verdicts on fireflies rest on the authors' recipe."""
    start, every = short_life.start(study, "firefly", times=times), study.settings.life_run.every
    flowing, still = (
        short_life.tracks_of(study, "firefly", start + each, times) for each in ("K", "K = 0")
    )
    stem = "life.unet" + f".x{times}" * (times > 1)
    after = ", over several networks" + f" with {times} times our short training" * (times > 1)
    found = (
        flocks.speed(stem, flowing, still, every, "Network", after),
        flocks.order(stem, flowing, "Network", after),
    )
    return [_noting(claim, start).as_own(is_short(study)) for claim in found]


def _mean_speeds(study: Study, name: str, condition: str) -> Tensor:
    """Of the runs in which enough creatures can be followed."""
    speeds = (travel_of(study, name, t)[0] for t in short_life.tracks_of(study, name, condition))
    return torch.tensor([float(each.mean()) for each in speeds if len(each) >= FEWEST])


def _asymmetry(study: Study, start: str) -> Claim:
    firefly, taiji, dot = (_mean_speeds(study, name, start + "K") for name in SINGLE)
    text = "A network's fireflies are faster than both the taiji and the blue dots"
    faster = (firefly[:, None] > torch.cat([taiji, dot])).all(1)
    why = (
        f"Fireflies travel {_listed(firefly)} body lengths, the taiji {_listed(taiji)} "
        f"and blue dots {_listed(dot)}. Those two have one network each, "
        "so this cannot tell the effect of a shape from that of a seed."
    )
    claim = Claim.measure("life.unet.asymmetry", text, faster).by_share().because(why)
    return if_carried(study, _noting(claim, start), len(faster) if len(taiji) and len(dot) else 0)


def _repulsion(study: Study, start: str) -> Claim:
    """A lack of close pairs, against chance and no flow."""

    def pooled(condition: str) -> tuple[Tensor, float]:
        found = [
            crowding(study.scenery(name), tracks)
            for name in SINGLE
            for tracks in short_life.tracks_of(study, name, start + condition)
        ]
        excess, spread = torch.tensor([pair for pair in found if pair[0].isfinite()]).view(-1, 2).T
        return -excess, float(spread.norm() / len(spread))

    (flowing, error), (still, still_error) = pooled("K"), pooled("K = 0")
    above_chance = ndtr(-float(flowing.mean()) / error if error else 0)
    both = (error**2 + still_error**2) ** 0.5
    above_still = ndtr(-float(flowing.mean() - still.mean()) / both if both else 0)
    why = (
        f"The pair correlation within {CLOSE:g} body lengths is "
        f"{-flowing.mean():+.2f} ± {error:.2f} from "
        f"that of scattered scenes, and {-still.mean():+.2f} ± {still_error:.2f} with no flow."
    )
    text = "The other three kinds form fewer close pairs than scattered ones do"
    claim = Claim.measure("life.unet.repulsion", text, flowing)
    claim = claim.by_effect(above_chance, above_still, _POWER * error).because(why)
    # The paper does not say which kinds repel, so this choice of them is ours.
    return flocks.if_enough(_noting(claim, start), claim.n).as_own()


def claims(study: Study) -> dict[str, Claim]:
    """Birth, speed, flocking, attraction and repulsion. Each needs the U-Nets of its creatures."""
    if not study.settings.creature_unet:
        return {}
    trainings = study.trainings("firefly") if "firefly" in study.creatures else []
    found = [claim for times in trainings for claim in _fireflies(study, times)]
    if attraction.DOTS in study.creatures:
        found.append(attraction.claim(study))
    if study.settings.creature:
        return collect(study, *found)
    start = short_life.start(study, *SINGLE)
    return collect(study, _birth(study), *found, _asymmetry(study, start), _repulsion(study, start))
