"""The paper's experiments. Each is a pure function of a model and a protocol.

Call one to compute it now, or hand it to ``cached`` to load it if it has been computed before.
"""

from eqflow_companion.protocols import former  # noqa: F401  (it registers the old keys)
from eqflow_companion.protocols.chaos import authors_exponents
from eqflow_companion.protocols.creatures import Runs, creature_runs
from eqflow_companion.protocols.pattern_runs import pattern_film, recovered_change, table_2
from eqflow_companion.protocols.points import learned_flows
from eqflow_companion.settings import FlowTraining, LifeRun, PatternFilm, ShortRun, TwinOrbits
from eqflow_companion.store.experiment import cached

__all__ = [
    "FlowTraining",
    "LifeRun",
    "PatternFilm",
    "Runs",
    "ShortRun",
    "TwinOrbits",
    "authors_exponents",
    "cached",
    "creature_runs",
    "learned_flows",
    "pattern_film",
    "recovered_change",
    "table_2",
]
