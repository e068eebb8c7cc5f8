"""Optimiser settings. They need no torch, so the command line can check them quickly."""

import math
from dataclasses import asdict, dataclass
from typing import Any, Literal

Stepping = Literal["exponential", "heun"]


@dataclass(frozen=True)
class Recipe:
    """How to run Adam.

    Arguments:
        steps: The number of updates.
        batch: Samples in each update, for each model.
        rate: The largest learning rate.
        decay: How the rate changes: not at all, down a half cosine, or up and then down.
        weight_decay: The weight of the L2 penalty.
        decoupled: Apply the penalty as AdamW does.
        warm_up: The steps over which the rate rises. By default a tenth for one cycle, else none.
    """

    steps: int
    batch: int
    rate: float
    decay: Literal["constant", "cosine", "one-cycle"] = "one-cycle"
    weight_decay: float = 0.0
    decoupled: bool = False
    warm_up: int | None = None

    def rate_at(self, step: int) -> float:
        """The learning rate of one update."""
        rise = self.warm_up or (0.1 * self.steps if self.decay == "one-cycle" else 0)
        if step < rise:
            return self.rate * min(1, (step + 1) / rise)
        if self.decay == "constant":
            return self.rate
        return self.rate * (1 + math.cos(math.pi * (step - rise) / (self.steps - rise))) / 2


@dataclass(frozen=True)
class ImageTraining:
    """How to train a score model for images.

    Arguments:
        network: ``"compact"`` or ``"unet"``.
        recipe: The optimiser's settings.
        all_levels: Train on every noise level, not only the one that the dynamics use.
        augment: Show each image shifted, turned and mirrored at random.
        stained: The share of images given smooth stains as well as noise. Learning to remove them
            teaches the model to pull back a state that has drifted away from the data.
        largest_gradient: Clip the gradient to this norm.
        muon_rate: If set, Muon trains the inner kernels, at up to this learning rate.
        focus: With ``all_levels``, the share of images that are shown at levels 5 to 15 instead.
    """

    network: str
    recipe: Recipe
    all_levels: bool = False
    augment: bool = True
    stained: float = 0.0
    largest_gradient: float | None = None
    muon_rate: float | None = None
    focus: float | None = None


@dataclass(frozen=True)
class CreatureTraining:
    """How to train the creature network.

    Arguments:
        recipe: Adam's settings, which trains all but the convolution kernels.
        muon_rate: The largest learning rate of Muon, which trains those.
    """

    recipe: Recipe
    muon_rate: float = 0.012


def as_plain(settings: Any) -> dict[str, Any]:
    """Settings as they are stored. Unset ones are left out, so a new option renames no old file."""
    return asdict(settings, dict_factory=lambda items: {k: v for k, v in items if v is not None})


CREATURE_TRAINING = CreatureTraining(Recipe(steps=5_000, batch=8, rate=2e-3))
SCORE_RECIPE = Recipe(steps=8_000, batch=1_024, rate=0.01)
FLOW_RECIPE = Recipe(steps=1_400, batch=256, rate=0.04, weight_decay=1e-5)
