"""Measurements of flows."""

from eqflow_core.metrics.changes import change_similarity
from eqflow_core.metrics.distributions import mmd_squared, power_spectrum, quantiles
from eqflow_core.metrics.lyapunov import lyapunov, separation
from eqflow_core.metrics.similarity import cosine, paired_cosine, self_similarity, similarity
from eqflow_core.metrics.tracks import Tracks, track
from eqflow_core.metrics.twins import TwinEstimate, twin_exponent

__all__ = [
    "Tracks",
    "TwinEstimate",
    "change_similarity",
    "cosine",
    "lyapunov",
    "mmd_squared",
    "paired_cosine",
    "power_spectrum",
    "quantiles",
    "self_similarity",
    "separation",
    "similarity",
    "track",
    "twin_exponent",
]
