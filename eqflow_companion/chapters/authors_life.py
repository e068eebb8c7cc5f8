"""Chapter 5: fireflies on the one U-Net that has the authors' whole recipe."""

from dataclasses import replace

import torch

from eqflow_companion.chapters import flocks
from eqflow_companion.chapters.claims import Claim, collect
from eqflow_companion.chapters.main_claims import FROM_A_SCENE
from eqflow_companion.life.tracks import Tracks
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols.creatures import Runs, stored_runs
from eqflow_companion.protocols.flocking import FEWEST, PRESENT
from eqflow_companion.settings import LifeRun

STEM = "life.authors_recipe"
REGROWING = 300  # steps: twice as many as heads take to grow in the authors' film


def protocols(study: Study) -> dict[str, LifeRun]:
    """The paper's run, and then those on a smaller canvas that we set beside it."""
    run = study.settings.life_run
    control = replace(run, side=study.settings.control_canvas)
    scene = replace(control, start="scene")
    headless = replace(control, start="headless", steps=min(run.steps, REGROWING))
    return {
        "K": run,
        "−K": replace(control, signs=(-1,)),
        "K = 0": replace(control, gamma=0),
        "Scene, K": scene,
        "Scene, K = 0": replace(scene, gamma=0),
        "Headless, K": headless,
        "Headless, K = 0": replace(headless, gamma=0),
    }


def runs_of(study: Study, run: LifeRun) -> list[Runs]:
    """A protocol from each seed of the noise."""
    model, seeds = study.model("firefly", "authors"), range(study.settings.authors_runs)
    return [stored_runs(model, replace(run, stream=(n, *run.stream[1:]))) for n in seeds]


def tracks_of(study: Study, condition: str) -> list[Tracks]:
    """The tracks in each run of one of the :func:`protocols`."""
    return [each.together for each in runs_of(study, protocols(study)[condition])]


def _whole(runs: list[Tracks]) -> list[int]:
    return [int(tracks.counts()[-1]) for tracks in runs]


def _listed(counts: list[int]) -> str:
    return ", ".join(map(str, counts))


def _birth(study: Study) -> Claim:
    flowing, opposite, still = (tracks_of(study, each) for each in ("K", "−K", "K = 0"))
    whole = torch.tensor(_whole(flowing))
    present = [int((tracks.likeness[-1] >= PRESENT).sum()) for tracks in flowing]
    shares = whole / torch.tensor(present).clamp(min=FEWEST)  # one survivor is no success
    text = "The share of fireflies that are whole at the end, on one network by the authors' recipe"
    why = (
        f"This is one network. Its runs end with {_listed(whole.tolist())} whole fireflies, of "
        f"{_listed(present)} that are at least half like the drawing. On the controls' canvas, −K leaves "
        f"{_listed(_whole(opposite))} whole, and no flow {_listed(_whole(still))}."
    )
    claim = Claim.measure(f"{STEM}.whole", text, shares)
    claim = claim.by_networks(shares, whole >= FEWEST, f"{FEWEST} whole fireflies in any run")
    return flocks.if_enough(claim.because(why), len(flowing))


def _motion(study: Study) -> list[Claim]:
    born = sum(count >= FEWEST for count in _whole(tracks_of(study, "K"))) >= flocks.FEWEST_RUNS
    flowing, still = (tracks_of(study, flocks.SCENE * (not born) + each) for each in ("K", "K = 0"))
    run = study.settings.life_run
    after = " on one network by the authors' recipe" + FROM_A_SCENE * (
        not born or run.start == "scene"
    )
    note = flocks.FROM_SCENES * (not born)
    found = (
        flocks.speed(STEM, flowing, still, run.every, "Run", after),
        flocks.order(STEM, flowing, "Run", after),
    )
    return [claim.because(note + claim.why) for claim in found]


def claims(study: Study) -> dict[str, Claim]:
    """Birth, speed and flocking."""
    if not (study.settings.authors_firefly and "firefly" in study.creatures):
        return {}
    return collect(study, _birth(study), *_motion(study))
