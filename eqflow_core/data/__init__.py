"""The distributions that the book studies. Internal: names may change between releases."""

from eqflow_core.data.gray_scott import PRESETS, GrayScott, died_out, final_states
from eqflow_core.data.lorenz import LorenzData, lorenz, lorenz_field
from eqflow_core.data.planar import PLANAR, ring, two_gaussians, two_moons

__all__ = [
    "PLANAR",
    "PRESETS",
    "GrayScott",
    "LorenzData",
    "died_out",
    "final_states",
    "lorenz",
    "lorenz_field",
    "ring",
    "two_gaussians",
    "two_moons",
]
