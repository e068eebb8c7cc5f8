"""X1: equations recovered from snapshots of known systems."""

from pathlib import Path

import pandas as pd
from torch import Tensor

from eqflow_companion.chapters.claims import Claim, collect
from eqflow_companion.chapters.turing import NAMES
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import cached, recovery
from eqflow_companion.protocols.snapshots import Measured, Observed
from eqflow_companion.protocols.tracked import fidelity
from eqflow_companion.store.results import Tensors
from eqflow_core.data.attractors import ATTRACTORS
from eqflow_core.flow import on_snapshots
from eqflow_fit.methods.equations.images import local_labels

BENCHMARK = Path(__file__).with_name("attractors.csv")  # written by benchmarks/attractors.py
NOISE = Observed.noise


def observed(study: Study, name: str, count: int | None = None, noise: float = NOISE) -> Observed:
    """Noisy snapshots of an attractor: all of the profile's, or the first ``count``."""
    settings = study.settings
    first = None if count == settings.snapshots else count
    return Observed(name, settings.snapshots, first, noise, seed=settings.seed)


def trials(
    study: Study, name: str, count: int | None = None, noise: float = NOISE, *terms: str
) -> Tensors:
    """The ``equations`` fit to a few such data sets."""
    data = observed(study, name, count, noise)
    return cached(recovery.equation_fits, data, study.settings.repeats, terms)


def learned_velocities(study: Study, data: Measured, x: Tensor) -> Tensor:
    """A few flows of Algorithm 1 at points in the data's units, shape ``(models, n, d)``."""
    system = study.ours(data)
    flows = on_snapshots(study.flows(system), system.model.alpha)
    return flows(data.standardised(x)) * data.rows.std(0)


def papers_method(study: Study, name: str) -> Tensor:
    """Their cosines with the truth, on an attractor's first data set."""
    states = (data := observed(study, name)).states
    return fidelity(states, learned_velocities(study, data, states), ATTRACTORS[name].field(states))


def reactions(study: Study) -> dict[str, Tensors]:
    """Equations for each Turing pattern."""
    runs = study.settings.equation_runs
    return {name: cached(recovery.reaction, study.pattern(name), runs) for name in study.patterns}


def feed_and_kill(table: Tensor) -> tuple[float, float]:
    """F is the constant in the rate of u, and F + k the decay of v."""
    labels = local_labels("uv")
    feed = float(table[0, labels.index("1")])
    return feed, -float(table[1, labels.index("v")]) - feed


def hard_cases(study: Study) -> pd.DataFrame:
    """What ``auto`` makes of snapshots that break its assumptions."""
    given = observed(study, "lorenz"), max(study.settings.curve_sizes)
    rows, names = cached(recovery.hard_cases, *given)["rows"], recovery.broken_assumptions(*given)
    return pd.DataFrame(rows.numpy(), list(names), ["equations", "determined", "cosine"])


def claims(study: Study) -> dict[str, Claim]:
    """The cosine with the true field, for each attractor and each pattern."""
    cosines = {name: (a.title, trials(study, name)["cosine"]) for name, a in ATTRACTORS.items()}
    cosines |= {
        name: (f"the chemistry of the {NAMES[name]}", r["cosine"])
        for name, r in reactions(study).items()
    }
    return collect(
        study,
        *(
            Claim.measure(
                f"equations.{name}", f"The cosine of recovered equations with {title}", values
            )
            for name, (title, values) in cosines.items()
        ),
    )
