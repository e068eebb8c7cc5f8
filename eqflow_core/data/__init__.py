"""The distributions that the book studies."""

from eqflow_core.data.attractors import ATTRACTORS, Attractor
from eqflow_core.data.creatures import BODY, TARGETS, Creature, draw_target
from eqflow_core.data.detection import detect
from eqflow_core.data.gray_scott import PRESETS, GrayScott, died_out, final_states
from eqflow_core.data.points import (
    PLANAR,
    LorenzData,
    lorenz,
    lorenz_field,
    ring,
    two_gaussians,
    two_moons,
)
from eqflow_core.data.scenes import Scenes, scatter

__all__ = [
    "ATTRACTORS",
    "BODY",
    "PLANAR",
    "PRESETS",
    "TARGETS",
    "Attractor",
    "Creature",
    "GrayScott",
    "LorenzData",
    "Scenes",
    "detect",
    "died_out",
    "draw_target",
    "final_states",
    "lorenz",
    "lorenz_field",
    "ring",
    "scatter",
    "two_gaussians",
    "two_moons",
]
