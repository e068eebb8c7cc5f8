"""Chapter 5: how the fireflies' motion goes with the error of their denoiser (beyond the paper)."""

from dataclasses import dataclass

from eqflow_companion.chapters import authors_life, short_life
from eqflow_companion.chapters.wording import trained
from eqflow_companion.life.tracks import Tracks
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import cached
from eqflow_companion.protocols.images import Pattern, Scenery
from eqflow_companion.protocols.networks import error_floor, unet_weights
from eqflow_companion.settings import NetTraining


@dataclass(frozen=True)
class Network:
    """A U-Net's ``training`` in words, its denoising ``error`` over the floor, and ``runs`` from scenes."""

    training: str
    error: float
    runs: list[Tracks]


def _error(scenery: Pattern | Scenery, how: NetTraining) -> float:
    assert isinstance(scenery, Scenery)
    return float(cached(unet_weights, scenery, how)["errors"][-1]) / error_floor(scenery)


def networks(study: Study) -> list[Network]:
    """Every U-Net of a firefly."""
    found = [
        Network(
            trained(times),
            _error(*unet),
            [short_life.on_unet(study, "firefly", "Scene, K", number, times).together],
        )
        for times in study.trainings("firefly")
        for number, unet in enumerate(study.unets("firefly", times))
    ]
    runs = authors_life.tracks_of(study, "Scene, K")
    return [*found, Network("The authors' recipe", _error(*study.authors_unet()), runs)]
