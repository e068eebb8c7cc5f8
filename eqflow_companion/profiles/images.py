"""The patterns, creatures and image networks that a profile calls for."""

from dataclasses import dataclass, replace
from functools import cache

from eqflow_companion.profiles.table import CREATURES, PATTERNS, Profile
from eqflow_companion.protocols import networks
from eqflow_companion.protocols.drawings import COPIES, paper_creature
from eqflow_companion.protocols.images import Pattern, Scenery
from eqflow_companion.protocols.models import ImageModel
from eqflow_companion.settings import NetTraining
from eqflow_core.data import PRESETS, Creature, draw_target

_ROOMY = 48  # pixels: a canvas that holds any of the paper's creatures


@cache
def _drawing(name: str) -> Creature:
    return Creature.from_rgba(draw_target(name))


@dataclass
class ImageModels:
    """Each is loaded from the store, or trained on first use."""

    settings: Profile

    @property
    def patterns(self) -> tuple[str, ...]:
        """The paper's four, or the one that was asked for."""
        return (self.settings.pattern,) if self.settings.pattern else PATTERNS

    @property
    def creatures(self) -> tuple[str, ...]:
        """The paper's four, or the one that was asked for."""
        return (self.settings.creature,) if self.settings.creature else CREATURES

    def networks(self, name: str) -> list[str]:
        """The kinds of network for a pattern or creature, of which the first is the default."""
        unets = [kind for kind in ("unet", "authors") if (name, kind) in self.settings.unets]
        return [*unets[:1], "compact", *unets[1:]]

    def pattern(self, name: str) -> Pattern:
        """A Gray-Scott regime."""
        return Pattern(name, PRESETS[name], self.settings.simulation)

    def scenery(self, name: str, network: str = "") -> Scenery:
        """Scenes of a creature: the paper's for a U-Net, and our bolder one for the compact network."""
        seed, side = self.settings.seed, self.settings.simulation.side
        if (network or self.networks(name)[0]) == "compact":
            return Scenery(name, _drawing(name), side, seed=seed)
        drawn = paper_creature(name)
        return Scenery(name, drawn, side if side >= drawn.patch else _ROOMY, COPIES, seed)

    def unet_data(self, name: str) -> Pattern | Scenery:
        """What the U-Nets of a pattern or creature learn from."""
        return self.pattern(name) if name in PATTERNS else self.scenery(name, "unet")

    def unet(self, name: str, how: NetTraining) -> ImageModel:
        """A U-Net with any training, at the profile's noise level."""
        return replace(networks.unet(self.unet_data(name), how), level=self.settings.level)

    def model(self, name: str, network: str = "") -> ImageModel:
        """A pattern's or creature's model, of one of its :meth:`networks`."""
        settings, network = self.settings, network or self.networks(name)[0]
        if network != "compact":
            return self.unet(name, settings.unets[name, network])
        if name in PATTERNS:
            return networks.compact(self.pattern(name), settings.pattern_compact)
        return networks.compact_creature(self.scenery(name, "compact"), settings.creature_compact)
