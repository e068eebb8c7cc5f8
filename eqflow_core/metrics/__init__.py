"""Measurements of flows."""

from eqflow_core.metrics.images import power_spectrum, quantiles
from eqflow_core.metrics.lyapunov import lyapunov, separation
from eqflow_core.metrics.mmd import mmd_squared
from eqflow_core.metrics.similarity import cosine, paired_cosine, self_similarity, similarity
from eqflow_core.metrics.tracks import Tracks, track

__all__ = [
    "Tracks",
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
]
