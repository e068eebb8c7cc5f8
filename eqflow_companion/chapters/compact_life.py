"""Chapter 5: what creatures do under our recipe, with its compact networks. Every test here is ours."""

from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from eqflow_companion.chapters.claims import Claim, collect
from eqflow_companion.chapters.wording import title
from eqflow_companion.life.motion import LEAD
from eqflow_companion.life.tracks import Tracks, advance
from eqflow_companion.profiles.study import Study
from eqflow_companion.profiles.table import CREATURES
from eqflow_companion.protocols import Runs, flocking
from eqflow_companion.protocols.creatures import Measure, stored_runs
from eqflow_companion.protocols.flocking import Order, crowding, late, travel
from eqflow_companion.protocols.images import Scenery
from eqflow_core.data.creatures import PATCH

SIGNS = {"K": 1, "−K": -1, "K = 0": 0}
NEIGHBOURS = 2.0  # body lengths
_SHUFFLES = 50


def _run(study: Study, name: str, purpose: str, **changes: Any) -> Runs:
    run = replace(study.settings.compact_run, stream=(purpose,), **changes)
    return stored_runs(study.model(name, "compact"), run)


def under_signs(study: Study, name: str) -> dict[str, Runs]:
    """The paper's dynamics, with each seed's random K times the ``SIGNS``. Only the first is filmed."""
    each = study.settings.life_seeds
    found = _run(study, name, "random", signs=tuple(SIGNS.values()), canvases=each)
    parts = (found.tracks[n * each : (n + 1) * each] for n in range(len(SIGNS)))
    return {sign: replace(found, tracks=part) for sign, part in zip(SIGNS, parts, strict=True)}


def designed(study: Study, name: str) -> Runs:
    """Designed motion with no K: every seed for the firefly, and one for the others."""
    count = study.settings.life_seeds if name == "firefly" else 1
    return _run(study, name, "designed", gamma=0.0, lead=LEAD, canvases=count)


def _matched(study: Study, sign: int) -> Runs:
    return _run(study, "firefly", f"matched{sign:+d}", axis="matched", signs=(sign,))


def _template(study: Study) -> Runs:
    lone = {"side": PATCH, "canvases": study.settings.lone_creatures, "start": "scene"}
    return _run(study, "firefly", "template", axis="matched", template=True, spun=False, **lone)


def displacement(runs: list[Tracks]) -> tuple[Tensor, Tensor]:
    """Lags of up to half a run, in frames, and the mean squared displacement in body lengths."""
    poses = torch.cat([tracks.whole() for tracks in runs], 1)
    lags = torch.arange(1, len(poses) // 2 + 1)
    return lags, flocking.squared_displacement(poses, lags) / runs[0].body ** 2


def excess_alignment(study: Study, tracks: Tracks) -> Tensor:
    """The alignment of neighbours late in a run, less that of shuffled headings."""
    poses, rng = late(tracks.whole()), study.rng("shuffles")
    aligned = partial(flocking.alignment, size=tracks.size, reach=NEIGHBOURS * tracks.body)
    shuffled = [aligned(flocking.shuffle_headings(poses, rng)) for _ in range(_SHUFFLES)]
    return aligned(poses) - torch.stack(shuffled).mean()


def _excess_crowding(scenery: Scenery, tracks: Tracks) -> Tensor:
    return crowding(scenery, tracks)[0]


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
    return (advance(born) >= tracks.body) & tracks.survived()


def _kept_number(tracks: Tracks) -> Tensor:
    first, last = tracks.counts()[[0, -1]]
    return (last - first).abs() < first / 10


def _growth(tracks: Tracks) -> Tensor:
    return flocking.growth_exponent(*displacement([tracks]))


def individual_claims(study: Study) -> dict[str, Claim]:
    """Survival and motility under the paper's random K, of either sign."""
    runs = {name: under_signs(study, name) for name in CREATURES}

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
    aligned = _each_seed(under_signs(study, "firefly"), partial(excess_alignment, study))
    crowded = {
        name: _each_seed(
            under_signs(study, name), partial(_excess_crowding, study.scenery(name, "compact"))
        )
        for name in CREATURES
    }
    spaced = (-torch.stack(kinds).mean(0) for kinds in zip(*crowded.values(), strict=True))
    orders, _ = _each_seed(under_signs(study, "firefly"), lambda t: torch.tensor(Order.of(t).order))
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
    runs = {
        "matched": ("under the matched K", _matched(study, 1)),
        "reversed": ("under the matched −K", _matched(study, -1)),
        "template": ("under the matched K with no network", _template(study)),
        "designed": ("with designed motion", designed(study, "firefly")),
    }
    found = [
        Claim.measure(
            f"life.ahead.{id}",
            f"Body lengths that a firefly advances {words}",
            r.pooled(Tracks.lengths_ahead),
        )
        for id, (words, r) in runs.items()
    ]
    survived = torch.cat([designed(study, name).pooled(Tracks.survived) for name in CREATURES])
    text = "The share of creatures that keep their shape under designed motion"
    found.append(Claim.measure("life.designed_survival", text, survived))
    return collect(study, *map(_compact, found))
