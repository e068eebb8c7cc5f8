"""Every claim of the book."""

from eqflow_companion.chapters import (
    changes,
    equations,
    gaussian,
    laser,
    learning,
    life,
    long_term,
    theorems,
    turing,
    uniqueness,
)
from eqflow_companion.chapters.claims import Claim
from eqflow_companion.profiles.study import Study


def claims_by_topic(study: Study) -> dict[str, dict[str, Claim]]:
    """The claims, from the same functions that the chapters call."""
    table_2 = changes.table_2_cells(study)
    return {
        "Flows in the plane": learning.planar_claims(study),
        "Chaos": learning.chaos_claims(study),
        "Long-term preservation": long_term.claims(study),
        "Table 1": uniqueness.judge_table_1(study, uniqueness.table_1_cells(study)),
        "Fidelity and uniqueness": uniqueness.lorenz_claims(study),
        "Turing patterns": turing.claims(study),
        "Table 2": changes.judge_table_2(study, table_2) | changes.claims(study, table_2),
        "Artificial life": life.claims(study),
        "Theorems": theorems.claims(study),
        "Beyond the paper": equations.claims(study) | laser.claims(study) | gaussian.claims(study),
    }
