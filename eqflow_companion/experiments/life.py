"""What creatures do under our recipe, with its compact networks. Every test here is ours."""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from eqflow_companion.experiments import collective
from eqflow_companion.experiments.claims import Claim, collect
from eqflow_companion.experiments.flock_measures import Order, crowding, late, travel
from eqflow_companion.experiments.species import Measure, Runs, Species
from eqflow_companion.experiments.wording import title
from eqflow_companion.store.study import Study
from eqflow_core.data import BODY
from eqflow_core.metrics import Tracks
from eqflow_core.metrics.tracks import advance

NEIGHBOURS = 2.0 * BODY
_SHUFFLES = 50


def displacement(runs: list[Tracks]) -> tuple[Tensor, Tensor]:
    """Lags of up to half a run, in frames, and the mean squared displacement in body lengths."""
    poses = torch.cat([tracks.whole() for tracks in runs], 1)
    lags = torch.arange(1, len(poses) // 2 + 1)
    return lags, collective.squared_displacement(poses, lags) / BODY**2


def excess_alignment(study: Study, tracks: Tracks) -> Tensor:
    """The alignment of neighbours late in a run, less that of shuffled headings."""
    poses, rng = late(tracks.whole()), study.rng("shuffles")
    aligned = partial(collective.alignment, size=tracks.size, reach=NEIGHBOURS)
    shuffled = [aligned(collective.shuffle_headings(poses, rng)) for _ in range(_SHUFFLES)]
    return aligned(poses) - torch.stack(shuffled).mean()


def _excess_crowding(name: str, tracks: Tracks) -> Tensor:
    return crowding(name, tracks)[0]


def _each_seed(runs: dict[str, Runs], measure: Measure) -> tuple[Tensor, Tensor]:
    """A measure of whole runs, with the flow and without. K and -K share a draw, so count once."""
    forwards, backwards, still = (each.pooled(measure) for each in runs.values())
    return (forwards + backwards) / 2, still


def _effect(id: str, statement: str, flowing: Tensor, still: Tensor) -> Claim:
    flowing, still = flowing[flowing.isfinite()], still[still.isfinite()]
    return Claim.measure(id, statement, flowing).by_t_tests(flowing, still)


def _compact(claim: Claim) -> Claim:
    return replace(claim, statement=f"Our recipe. {claim.statement}")


def _swam(tracks: Tracks) -> Tensor:
    born = tracks.poses[:, tracks.likeness[0].isfinite()]
    return (advance(born) >= BODY) & tracks.survived()


def _kept_number(tracks: Tracks) -> Tensor:
    first, last = tracks.counts()[[0, -1]]
    return (last - first).abs() < first / 10


def _growth(tracks: Tracks) -> Tensor:
    return collective.growth_exponent(*displacement([tracks]))


def individual_claims(study: Study) -> dict[str, Claim]:
    """Survival and motility under the paper's random K, of either sign."""
    runs = {each.name: each.runs() for each in Species.all(study)}

    def pooled(measure: Measure, *names: str) -> Tensor:
        return torch.cat([runs[n][sign].pooled(measure) for n in names for sign in ("K", "−K")])

    def away(name: str) -> Tensor:
        return pooled(lambda tracks: tracks.lengths_away().mean(), name)

    shares = {
        "survival": ("Creatures keep their shape to the end", pooled(Tracks.survived, *runs)),
        **{
            f"survival.{name}": (
                f"{title(name)}: they keep their shape",
                pooled(Tracks.survived, name),
            )
            for name in runs
        },
        "number": (
            "A run keeps its number of creatures, to within a tenth",
            pooled(_kept_number, *runs),
        ),
        "motility": (
            "Fireflies travel a body length along their heading",
            pooled(_swam, "firefly"),
        ),
        "asymmetry": (
            "Fireflies end further from their start than both the taiji and the blue dot",
            away("firefly") > torch.maximum(away("taiji"), away("blue_dot")),
        ),
    }
    found = [Claim.measure(f"life.{id}", *share).by_share() for id, share in shares.items()]
    text = "Fireflies spread faster than a random walk: the power of time in their spread, less 1"
    growth = _each_seed(runs["firefly"], lambda tracks: _growth(tracks) - 1)
    found.append(_effect("life.persistence", text, *growth))
    speed = _each_seed(runs["firefly"], lambda tracks: travel(tracks)[0].mean())
    found.append(
        _effect("life.speed", "Fireflies move more than with no flow (body lengths)", *speed)
    )
    return collect(study, *(_compact(claim).as_own() for claim in found))


def collective_claims(study: Study) -> dict[str, Claim]:
    """Flocking, attraction and repulsion under the paper's random K, of either sign."""
    aligned = _each_seed(Species(study, "firefly").runs(), partial(excess_alignment, study))
    crowded = {
        each.name: _each_seed(each.runs(), partial(_excess_crowding, each.name))
        for each in Species.all(study)
    }
    spaced = (-torch.stack(kinds).mean(0) for kinds in zip(*crowded.values(), strict=True))
    orders, _ = _each_seed(
        Species(study, "firefly").runs(), lambda t: torch.tensor(Order.of(t).order)
    )
    found = (
        Claim.measure("life.order", "The polar order of fireflies at the end", orders),
        _effect(
            "life.flocking",
            "Neighbouring fireflies align more than with shuffled headings",
            *aligned,
        ),
        _effect(
            "life.attraction",
            "Blue-red dots form more close pairs than scattered ones do",
            *crowded["blue_red_dots"],
        ),
        _effect(
            "life.repulsion",
            "The four kinds form fewer close pairs than scattered ones do",
            *spaced,
        ),
    )
    return collect(study, *(_compact(claim).as_own() for claim in found))


def extensions(study: Study) -> dict[str, Claim]:
    """Our own measurements of what makes a firefly travel."""
    firefly = Species(study, "firefly")
    runs = {
        "matched": ("under the matched K", firefly.matched()),
        "reversed": ("under the matched −K", firefly.matched(-1)),
        "template": ("under the matched K with no network", firefly.with_template()),
        "designed": ("with designed motion", firefly.designed()),
    }
    found = [
        Claim.measure(
            f"life.ahead.{id}",
            f"Body lengths that a firefly advances {words}",
            r.pooled(Tracks.lengths_ahead),
        )
        for id, (words, r) in runs.items()
    ]
    survived = torch.cat([each.designed().pooled(Tracks.survived) for each in Species.all(study)])
    text = "The share of creatures that keep their shape under designed motion"
    found.append(Claim.measure("life.designed_survival", text, survived))
    return collect(study, *map(_compact, found))
