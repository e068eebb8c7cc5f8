"""Optimiser settings."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Literal

from eqflow_core.names import require_known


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

    Example:
        >>> recipe = Recipe(steps=100, batch=8, rate=0.01, decay="cosine", warm_up=20)
        >>> [round(recipe.rate_at(step), 4) for step in (9, 20, 60)]
        [0.005, 0.01, 0.005]
    """

    steps: int
    batch: int
    rate: float
    decay: Literal["constant", "cosine", "one-cycle"] = "one-cycle"
    weight_decay: float = 0.0
    decoupled: bool = False
    warm_up: int | None = None

    def __post_init__(self) -> None:
        require_known("decay", self.decay, ("constant", "cosine", "one-cycle"))
        for name, least in (("steps", 0), ("batch", 1), ("warm_up", 0)):
            value = getattr(self, name) or 0
            if not isinstance(value, Integral) or value < least:
                raise ValueError(f"{name} must be a whole number from {least} up, not {value!r}.")
        if not (0 <= self.rate < math.inf and 0 <= self.weight_decay < math.inf):
            raise ValueError(f"The rate and weight_decay must be zero or more. They are in {self}.")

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
        stained: The share of images given smooth blotches as well as noise. Learning to remove them
            teaches the model to pull back a state that has drifted away from the data.
        largest_gradient: Clip the gradient to this norm.
        muon_rate: If set, Muon trains the inner kernels, at up to this learning rate.
        focus: With ``all_levels``, the share of images that are shown at levels 5 to 15 instead.

    Example:
        >>> ImageTraining("unet", Recipe(3_000, batch=1, rate=2e-3), all_levels=True).augment
        True
    """

    network: str
    recipe: Recipe
    all_levels: bool = False
    augment: bool = True
    stained: float = 0.0
    largest_gradient: float | None = None
    muon_rate: float | None = None
    focus: float | None = None


SCORE_RECIPE = Recipe(steps=8_000, batch=1_024, rate=0.01)
FLOW_RECIPE = Recipe(steps=1_400, batch=256, rate=0.04, weight_decay=1e-5)
