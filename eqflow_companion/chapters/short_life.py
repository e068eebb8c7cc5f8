"""Chapter 5: the runs of creatures on the paper's U-Net, after our short training."""

from dataclasses import replace
from typing import Any

from eqflow_companion.chapters import flocks
from eqflow_companion.chapters.claims import Claim
from eqflow_companion.chapters.main_claims import REPRODUCED
from eqflow_companion.life.tracks import Tracks
from eqflow_companion.profiles.study import Study
from eqflow_companion.profiles.table import PAPER
from eqflow_companion.protocols.creatures import Runs, stored_runs
from eqflow_companion.protocols.flocking import FEWEST

# How each run differs from the paper's, besides having the controls' canvas
_SCENE: dict[str, Any] = {"start": "scene"}
_ALONE = _SCENE | {"side": 48}  # on a more crowded canvas the U-Net erases every head at once
CONTROLS: dict[str, dict[str, Any]] = {
    "K": {},
    "K = 0": {"gamma": 0.0},
    "Scene, K": _SCENE,
    "Scene, K = 0": _SCENE | {"gamma": 0.0},
}
CAUSES: dict[str, dict[str, Any]] = {
    "From a scene": _SCENE,
    "Reversed K": _SCENE | {"signs": (-1,)},
    "Alone": _ALONE,
    "Shifts and turns": _SCENE | {"spun": True},
    "Template": _ALONE | {"template": True},
    "Template with error": _ALONE | {"template": True, "lead": 0.01},
}


def on_unet(
    study: Study, name: str, condition: str = "K", replica: int = 0, times: int = 1, seed: int = 0
) -> Runs:
    """One of :meth:`Study.unets`, under one of the ``CONTROLS`` or ``CAUSES``."""
    own, changes = study.settings, (CONTROLS | CAUSES)[condition]
    run, is_alone = replace(own.life_run, side=own.control_canvas), "side" in changes
    kind = "alone" if is_alone else changes.get("start", "noise")
    run = replace(run, stream=(replica + seed, *run.stream[1:-1], kind), **changes)
    run = replace(run, canvases=own.lone_flock) if is_alone else run
    return stored_runs(study.model(name, "unet", replica, times), run)


def tracks_of(study: Study, name: str, condition: str = "K", times: int = 1) -> list[Tracks]:
    """The tracks on each of a creature's U-Nets, or for the ``CAUSES`` on the first alone."""
    replicas = range(1 if condition in CAUSES else len(study.unets(name, times)))
    return [on_unet(study, name, condition, replica, times).together for replica in replicas]


def start(study: Study, *names: str, times: int = 1) -> str:
    """How the conditions begin: with nothing if noise gives enough whole creatures on every network."""
    runs = (tracks for name in names for tracks in tracks_of(study, name, "K", times))
    return flocks.SCENE * any(tracks.counts()[-1] < FEWEST for tracks in runs)


def is_short(study: Study) -> bool:
    """Whether these networks have less than the authors' training."""
    own, theirs = study.settings.creature_unet, PAPER.creature_unet
    return bool(own and theirs and own.training != theirs.training)


def if_carried(study: Study, claim: Claim, runs: int) -> Claim:
    """A claim with its verdict, if that rests on enough ``runs`` and cannot be our training's fault."""
    if runs >= flocks.FEWEST_RUNS and claim.verdict != REPRODUCED and is_short(study):
        return claim.unjudged(
            "It fails after our short training, and the authors' has been run only for the firefly."
        )
    return flocks.if_enough(claim, runs)
