"""Every claim of the book."""

from eqflow_companion.experiments import (
    chaos,
    equations,
    flock_claims,
    laser,
    life,
    long_term,
    pattern_fidelity,
    pattern_keeping,
    pattern_motion,
    planar,
    theorems,
    uniqueness,
)
from eqflow_companion.experiments.claims import Claim
from eqflow_companion.store.study import Study


def claims_by_topic(study: Study) -> dict[str, dict[str, Claim]]:
    """The claims, from the same functions that the chapters call."""
    return {
        "Flows in the plane": planar.claims(study),
        "Chaos": chaos.claims(study),
        "Long-term preservation": long_term.claims(study),
        "Table 1": uniqueness.table_1(study),
        "Fidelity and uniqueness": uniqueness.checks(study),
        "Turing patterns": pattern_motion.claims(study) | pattern_keeping.claims(study),
        "Table 2": pattern_fidelity.table_2(study),
        "Controls on Table 2": pattern_fidelity.checks(study),
        "Artificial life": flock_claims.claims(study),
        "Artificial life under our recipe": life.individual_claims(study)
        | life.collective_claims(study),
        "What moves a creature": life.extensions(study),
        "Theorems": theorems.claims(study),
        "Beyond the paper": equations.claims(study) | laser.claims(study),
    }
