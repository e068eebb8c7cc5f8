"""Settings of the compact creature network. They load without torch."""

from dataclasses import dataclass

from eqflow_core.training import Recipe


@dataclass(frozen=True)
class CreatureTraining:
    """How to train the creature network.

    Arguments:
        recipe: Adam's settings, which trains all but the convolution kernels.
        muon_rate: The largest learning rate of Muon, which trains those.
    """

    recipe: Recipe
    muon_rate: float = 0.012


CREATURE_TRAINING = CreatureTraining(Recipe(steps=5_000, batch=8, rate=2e-3))
