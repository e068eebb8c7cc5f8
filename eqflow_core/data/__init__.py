"""The distributions that the book studies. Internal: names may change between releases."""

from eqflow_core.data.lorenz import LorenzData, lorenz, lorenz_field
from eqflow_core.data.planar import PLANAR, ring, two_gaussians, two_moons

__all__ = ["PLANAR", "LorenzData", "lorenz", "lorenz_field", "ring", "two_gaussians", "two_moons"]
