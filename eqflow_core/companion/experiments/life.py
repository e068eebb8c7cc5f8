"""What the creatures do, measured: survival, motility, flocking and attraction (Figure 5)."""

from collections.abc import Callable
from functools import partial

import torch
from scipy import stats
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from eqflow_core.companion.claims import Claim, collect
from eqflow_core.companion.experiments import swimming
from eqflow_core.companion.experiments.species import Runs, Species
from eqflow_core.companion.study import Study
from eqflow_core.data import BODY, scatter
from eqflow_core.metrics import Tracks, collective

NEIGHBOURS = 2.0 * BODY
CLOSE = 1.5 * BODY
_SHUFFLES = 50
_REFERENCE_SCENES = 256


def lengths_ahead(tracks: Tracks) -> Tensor:
    """How many body lengths each creature travels along its heading."""
    return collective.advance(tracks.whole()) / BODY


def lengths_away(tracks: Tracks) -> Tensor:
    """How many body lengths each creature ends from its start."""
    poses = tracks.whole()
    return (poses[-1] - poses[0])[:, :2].norm(dim=1) / BODY


def displacement(runs: Runs) -> tuple[Tensor, Tensor]:
    """Lags of up to half a run, in frames, and the mean squared displacement in body lengths."""
    poses = torch.cat([tracks.whole() for tracks in runs.tracks], 1)
    lags = torch.arange(1, len(poses) // 2 + 1)
    return lags, collective.squared_displacement(poses, lags) / BODY**2


def late(poses: Tensor) -> Tensor:
    """The second half of a run, when creatures have had time to arrange themselves."""
    return poses[len(poses) // 2 :]


def excess_alignment(study: Study, tracks: Tracks) -> Tensor:
    """The alignment of neighbours late in a run, less that of shuffled headings."""
    poses, rng = late(tracks.whole()), study.rng("shuffles")
    aligned = partial(collective.alignment, size=tracks.size, reach=NEIGHBOURS)
    shuffled = [aligned(collective.shuffle_headings(poses, rng)) for _ in range(_SHUFFLES)]
    return aligned(poses) - torch.stack(shuffled).mean()


def training_poses(species: Species) -> Tensor:
    """Poses drawn as for training, shape ``(scenes, n, 3)`` and padded with NaN."""
    size, rng = species.study.settings.canvas, species.study.rng(species.name, "reference")
    scenes = scatter(species.creature, _REFERENCE_SCENES, size, rng)
    each = [scenes.poses[scenes.canvas == index] for index in range(scenes.count)]
    return pad_sequence(each, batch_first=True, padding_value=torch.nan)


def excess_crowding(species: Species) -> Callable[[Tracks], Tensor]:
    """A measure: the pair correlation within ``CLOSE`` late in a run, less the training scenes'."""
    size, edges = species.study.settings.canvas, torch.tensor([0, CLOSE])
    usual = collective.pair_correlation(training_poses(species), size, edges)
    return lambda tracks: collective.pair_correlation(late(tracks.poses), size, edges) - usual


def _effect(id: str, statement: str, flowing: Tensor, still: Tensor) -> Claim:
    flowing, still = flowing[flowing.isfinite()], still[still.isfinite()]
    claim = Claim.measure(id, statement, flowing)
    if min(len(flowing), len(still)) < 2:
        return claim.by_effect(1.0, 1.0)
    above_null = stats.ttest_1samp(flowing, 0, alternative="greater")
    above_still = stats.ttest_ind(flowing, still, equal_var=False, alternative="greater")
    return claim.by_effect(above_null.pvalue, above_still.pvalue)


def claims(study: Study) -> dict[str, Claim]:
    """The paper's statements about Figure 5, under its own random K."""
    species = {each.name: each for each in Species.all(study)}
    flowing, still = {}, {}
    for name, each in species.items():
        forwards, backwards, still[name] = each.runs().values()
        # K and -K are both draws of the paper's random matrix.
        flowing[name] = Runs(forwards.tracks + backwards.tracks, forwards.film)
    survived = torch.cat([runs.pooled(Tracks.survived) for runs in flowing.values()])
    travelled = flowing["firefly"].pooled(lengths_ahead).abs() >= 1
    away = {n: r.pooled(lambda t: lengths_away(t).mean()) for n, r in flowing.items()}
    fastest = away["firefly"] > torch.maximum(away["taiji"], away["blue_dot"])
    aligned = partial(excess_alignment, study)
    crowding = {name: excess_crowding(each) for name, each in species.items()}
    crowded = [{n: runs[n].pooled(crowding[n]) for n in species} for runs in (flowing, still)]
    shares = {
        "life.survival": ("Creatures keep their shape to the end of a run", survived),
        "life.motility": ("Fireflies travel a body length along their axis", travelled),
        "life.asymmetry": ("Fireflies get further than both the taiji and the blue dot", fastest),
    }
    return collect(
        study,
        *(Claim.measure(id, *share).by_share() for id, share in shares.items()),
        _effect(
            "life.flocking",
            "Neighbouring fireflies align more than with shuffled headings",
            *(runs["firefly"].pooled(aligned) for runs in (flowing, still)),
        ),
        _effect(
            "life.attraction",
            "Blue-red dots form more close pairs than in the training scenes",
            *(excess["blue_red_dots"] for excess in crowded),
        ),
        _effect(
            "life.repulsion",
            "Creatures of the four kinds form fewer close pairs than in the training scenes",
            *(-torch.cat(list(excess.values())) for excess in crowded),
        ),
    )


def extensions(study: Study) -> dict[str, Claim]:
    """Our own measurements of what makes a firefly travel."""
    firefly = Species(study, "firefly")
    runs = {
        "matched": ("under the matched K", swimming.trial(firefly, "Matched K")),
        "reversed": ("under the matched −K", swimming.trial(firefly, "Matched −K")),
        "template": ("under the matched K with no network", swimming.with_template(study, 1, 0.0)),
        "designed": ("with designed motion", firefly.designed()),
    }
    found = [
        Claim.measure(
            f"life.ahead.{id}",
            f"Body lengths that a firefly advances {words}",
            r.pooled(lengths_ahead),
        )
        for id, (words, r) in runs.items()
    ]
    survived = torch.cat([each.designed().pooled(Tracks.survived) for each in Species.all(study)])
    text = "The share of creatures that keep their shape under designed motion"
    return collect(study, *found, Claim.measure("life.designed_survival", text, survived))
