"""Chapter 5: how the fireflies' motion goes with the error of their denoiser (beyond the paper)."""

from dataclasses import dataclass

from eqflow_companion.chapters import authors_life, life
from eqflow_companion.life.tracks import Tracks
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import cached
from eqflow_companion.protocols.images import Scenery
from eqflow_companion.protocols.networks import EARLY, error_floor, unet_weights
from eqflow_companion.settings import NetTraining


@dataclass(frozen=True)
class Network:
    """A U-Net's ``training`` in words, its denoising ``error`` over the floor, and ``runs`` from scenes."""

    training: str
    error: float
    runs: list[Tracks]


def _error(scenery: Scenery, how: NetTraining, share: float = 1) -> float:
    """After some ``share`` of the training."""
    curve = cached(unet_weights, scenery, how)
    nearest = (curve["steps"] - share * how.training.recipe.steps).abs().argmin()
    return float(curve["errors"][nearest]) / error_floor(scenery)


def networks(study: Study) -> list[Network]:
    """Every U-Net of a firefly."""
    found = []
    for number, (scenery, how) in enumerate(study.unets("firefly")):
        assert isinstance(scenery, Scenery)
        runs = [life.on_unet(study, "firefly", "From a scene", number).together]
        found.append(Network("Our short training", _error(scenery, how), runs))
        if how.keep_early:
            runs = life.tracks_of(study, "firefly", "Early checkpoint")
            found.append(Network("A quarter of it", _error(scenery, how, EARLY), runs))
    runs = authors_life.tracks_of(study, "Scene, K")
    return [*found, Network("The authors' recipe", _error(*study.authors_unet()), runs)]
