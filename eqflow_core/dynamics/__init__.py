"""Stepping ODEs and SDEs."""

from eqflow_core.dynamics.images import ImageLangevin
from eqflow_core.dynamics.solvers import langevin, rk4_step, trajectory
from eqflow_core.dynamics.stepping import moving_average, moving_averages, record, states

__all__ = [
    "ImageLangevin",
    "langevin",
    "moving_average",
    "moving_averages",
    "record",
    "rk4_step",
    "states",
    "trajectory",
]
