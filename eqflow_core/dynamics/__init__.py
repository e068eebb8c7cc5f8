"""Stepping ODEs and SDEs. Internal: names may change between releases."""

from eqflow_core.dynamics.ode import rk4_step, trajectory
from eqflow_core.dynamics.sde import Langevin
from eqflow_core.dynamics.stepping import record

__all__ = ["Langevin", "record", "rk4_step", "trajectory"]
