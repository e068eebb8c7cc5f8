"""The distributions that the book studies."""

from eqflow_core.data.creatures import BODY, TARGETS, Creature, draw_target
from eqflow_core.data.detection import detect
from eqflow_core.data.figures import paper_creature
from eqflow_core.data.gray_scott import PRESETS, GrayScott, died_out, final_states
from eqflow_core.data.lorenz import LorenzData, lorenz, lorenz_field
from eqflow_core.data.planar import PLANAR, ring, two_gaussians, two_moons
from eqflow_core.data.scenes import Scenes, scatter

__all__ = [
    "BODY",
    "PLANAR",
    "PRESETS",
    "TARGETS",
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
    "paper_creature",
    "ring",
    "scatter",
    "two_gaussians",
    "two_moons",
]
