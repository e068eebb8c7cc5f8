"""The paper's claims about creatures, tested on the U-Nets (Figure 5)."""

import torch
from scipy.special import ndtr, ndtri
from torch import Tensor

from eqflow_companion.experiments import flocks
from eqflow_companion.experiments.claims import Claim, collect, detectable, p_greater
from eqflow_companion.experiments.flock_measures import CLOSE, Order, crowding, travel
from eqflow_companion.experiments.unets import CREATURES, FIREFLY, CreatureUNet
from eqflow_companion.store.study import Study
from eqflow_core.data import BODY
from eqflow_core.metrics import Tracks

FEWEST_BORN = 5
CAUSES = tuple(name for name, each in flocks.CONDITIONS.items() if each.start != "noise")
_POWER = float(ndtri([0.95, 0.8]).sum())  # standard errors in an effect that is usually seen


def tracks_of(study: Study, name: str, condition: str = "K") -> list[Tracks]:
    """The tracks of each of a creature's networks, or for the ``CAUSES`` of the first alone."""
    nets = CreatureUNet.all(study, name)[: 1 if condition in CAUSES else None]
    return [flocks.tracks(net, condition) for net in nets]


def _listed(values: Tensor) -> str:
    return ", ".join(f"{value:.2f}" for value in values)


def _mean_speeds(runs: list[Tracks]) -> Tensor:
    return torch.stack([travel(tracks)[0].mean() for tracks in runs]).nan_to_num()


def _birth(study: Study) -> Claim:
    counts = torch.stack([t.counts()[-1] for name in CREATURES for t in tracks_of(study, name)])
    text = f"A run ends with at least {FEWEST_BORN} creatures that match the drawing"
    why = f"The {len(counts)} networks end with {', '.join(map(str, counts.tolist()))} whole ones."
    return Claim.measure("life.unet.birth", text, counts >= FEWEST_BORN).by_share().because(why)


def _speed(study: Study) -> Claim:
    flowing, still = (tracks_of(study, FIREFLY, condition) for condition in ("K", "K = 0"))
    pairs = [(travel(a)[0], travel(b)[0]) for a, b in zip(flowing, still, strict=True)]
    significant = torch.tensor([p_greater(*pair) < 0.05 for pair in pairs])
    speeds, smallest = _mean_speeds(flowing), min(detectable(*pair) for pair in pairs)
    claim = Claim.measure(
        "life.unet.speed", "Body lengths that a firefly travels in 2,000 steps", speeds
    )
    each = (
        f"{speed:.2f} among {len(moving)} whole" + ", too few to test" * (len(moving) < 2)
        for speed, (moving, _) in zip(speeds, pairs, strict=True)
    )
    limit = f"{smallest:.2f} body lengths more than with no flow"
    return claim.by_networks(speeds, significant, limit).because(
        f"The networks give {'; '.join(each)}. With no flow they give {_listed(_mean_speeds(still))}."
    )


def _asymmetry(study: Study) -> Claim:
    firefly, taiji, dot = (_mean_speeds(tracks_of(study, name)) for name in CREATURES[:3])
    text = "A network's fireflies are faster than both the taiji and the blue dots"
    return (
        Claim.measure("life.unet.asymmetry", text, firefly > max(taiji, dot))
        .by_share()
        .because(
            f"Fireflies travel {_listed(firefly)} body lengths, the taiji {_listed(taiji)} "
            f"and blue dots {_listed(dot)}. Those two have one network each, and are our own drawings, "
            "so this cannot tell the effect of a shape from that of a seed."
        )
    )


def _order(study: Study) -> Claim:
    found = [Order.of(tracks) for tracks in tracks_of(study, FIREFLY)]
    orders, chance = torch.tensor([e.of_flock for e in found]), min(e.chance for e in found)
    text = "The polar order of fireflies at the end, or 0 where too few are whole to be a flock"
    each = (
        f"Network {number} ends with a polar order of {e.order:.2f} among {e.count} whole "
        f"fireflies, where chance reaches {e.chance:.2f}."
        if e.chance < 1
        else f"Network {number} leaves too few whole ({e.count})."
        for number, e in enumerate(found, 1)
    )
    significant = torch.tensor([e.significant for e in found])
    claim = Claim.measure("life.unet.order", text, orders).by_networks(
        orders, significant, f"an order of {chance:.2f}"
    )
    return claim.because(" ".join(each))


def _spacing(study: Study, id: str, text: str, names: tuple[str, ...], sign: int) -> Claim:
    """An excess of close pairs, or with a ``sign`` of -1 a lack, against chance and no flow."""

    def pooled(condition: str) -> tuple[Tensor, float]:
        found = [crowding(name, t) for name in names for t in tracks_of(study, name, condition)]
        excess, spread = torch.tensor([pair for pair in found if pair[0].isfinite()]).view(-1, 2).T
        return sign * excess, float(spread.norm() / len(spread))

    (flowing, error), (still, still_error) = pooled("K"), pooled("K = 0")
    above_chance = ndtr(-float(flowing.mean()) / error if error else 0)
    both = (error**2 + still_error**2) ** 0.5
    above_still = ndtr(-float(flowing.mean() - still.mean()) / both if both else 0)
    why = (
        f"The pair correlation within {CLOSE / BODY:g} body lengths is "
        f"{sign * flowing.mean():+.2f} ± {error:.2f} from "
        f"that of scattered scenes, and {sign * still.mean():+.2f} ± {still_error:.2f} with no flow."
    )
    claim = Claim.measure(f"life.unet.{id}", text, flowing)
    return claim.by_effect(above_chance, above_still, _POWER * error).because(why)


def at_contact(study: Study) -> str:
    """The excess of blue-red dots that touch, which no verdict rests on."""
    name = CREATURES[-1]
    flowing, still = (
        "{:+.2f} ± {:.2f}".format(*crowding(name, tracks_of(study, name, condition)[0], BODY))
        for condition in ("K", "K = 0")
    )
    return (
        "Within one body length, a range that we looked at only afterwards, blue-red dots have an "
        f"excess of {flowing}, and {still} with no flow."
    )


def claims(study: Study) -> dict[str, Claim]:
    """Birth, speed, flocking, attraction and repulsion. A profile with no U-Nets has none."""
    if not study.settings.creature_unet:
        return {}
    attraction = "Blue-red dots form more close pairs than scattered ones do"
    attracted = _spacing(study, "attraction", attraction, CREATURES[3:], 1)
    repulsion = "The other three kinds form fewer close pairs than scattered ones do"
    return collect(
        study,
        *(claim(study) for claim in (_birth, _speed, _asymmetry, _order)),
        attracted.because(f"{attracted.why} {at_contact(study)}"),
        # The paper does not say which kinds repel, so this choice of them is ours.
        _spacing(study, "repulsion", repulsion, CREATURES[:3], -1).as_own(),
    )
