"""Measurements of flows. Internal: names may change between releases."""

from eqflow_core.metrics.lyapunov import lyapunov, separation
from eqflow_core.metrics.mmd import mmd_squared
from eqflow_core.metrics.similarity import cosine, self_similarity, similarity

__all__ = ["cosine", "lyapunov", "mmd_squared", "self_similarity", "separation", "similarity"]
