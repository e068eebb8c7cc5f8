"""The ``equations`` method, and when to believe it."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from eqflow_fit.methods.cycle.circulation import ring_flow
from eqflow_fit.methods.equations.library import Library
from eqflow_fit.methods.equations.points import CONTRACTING, MOST_COLUMNS, Recovery, recover
from eqflow_fit.methods.equations.terms import evaluate
from eqflow_fit.methods.equations.weak_form import MOST_ROWS
from eqflow_fit.methods.findings import Findings, Task

_FEWEST_TO_TRY, _FEWEST_TO_TRUST = 100, 500
_MOST_FAULT = 0.1
_LEAST_RIVAL = 0.9
_LEAST_AGREEMENT = 0.97
_STEEPEST = 10.0  # or twice that for a law with a wall in it, or on an attractor


class Equations(nn.Module):
    """A table of coefficients times a library."""

    mean: Tensor
    std: Tensor
    table: Tensor

    def __init__(self, dim: int, names: list[str], degree: int, extra: Sequence[str]) -> None:
        super().__init__()
        self._names, self._degree, self._extra = names, degree, extra
        self.register_buffer("mean", torch.zeros(dim, dtype=torch.float64))
        self.register_buffer("std", torch.ones(dim, dtype=torch.float64))
        self.register_buffer("table", self.mean.new_zeros(dim, len(self._library)))

    @property
    def _library(self) -> Library:
        return Library(self._names, self.mean, self.std, self._degree, self._extra)

    def forward(self, x: Tensor) -> Tensor:
        return self._library(x) @ self.table.T


def obstacle(task: Task) -> str | None:
    """Why equations cannot even be tried, if so."""
    rows, dim = task.points.shape
    if dim > MOST_COLUMNS:
        return (
            f"They take at most {MOST_COLUMNS} columns, and there are {dim}. Choose fewer, or "
            "reduce them to principal components."
        )
    if rows < _FEWEST_TO_TRY:
        return f"They need at least {_FEWEST_TO_TRY} rows, and there are {rows}. Give more."
    return None


def fit_equations(task: Task) -> Findings:
    """Recover sparse equations, and list the reasons to doubt them."""
    if fault := obstacle(task):
        raise ValueError(f"Cannot fit equations. {fault}")
    for term in task.terms:
        if not evaluate(term, task.names, task.points * task.std + task.mean).isfinite().all():
            raise ValueError(f"The term {term!r} is not finite on every row. Change or drop it.")
    library = Library(task.names, task.mean, task.std, 1, task.terms)
    label, sample = "equations" if task.progress else None, task.points[:MOST_ROWS]
    found = recover(task.points, library, task.seed, label, lambda: ring_flow(sample, task.seed)[0])
    library = found.library
    arguments = {"names": task.names, "degree": library.degree, "extra": list(library.extra)}
    flow = Equations(len(task.names), task.names, library.degree, library.extra)
    flow.load_state_dict({"mean": task.mean, "std": task.std, "table": found.coefficients.value})
    evidence = found.chosen.summary() | {
        "agreement": found.agreement,
        "rival": found.rival,
        "slowest_rate": found.slowest_rate,
        "contraction": found.contraction,
        "steepness": found.steepness,
        "noise": found.noise.tolist(),
        "trials": [trial.summary() for trial in found.trials],
    }
    in_units = found.coefficients.times(task.std[:, None] / library.units())
    return Findings(
        flow,
        arguments,
        _doubts(found, *task.points.shape),
        found.held_out,
        evidence,
        (library.labels(), in_units),
        "The direction shown is the one in which nearby states are drawn together, as they are "
        "on an attractor."
        if found.contraction >= CONTRACTING
        else Findings.convention,
    )


def _doubts(found: Recovery, rows: int, dim: int) -> list[str]:
    # In the plane, every flow that preserves a broad cloud conserves its stream function.
    least_rate = 0 if found.contraction >= CONTRACTING else 0.2 if dim == 2 else 0.03
    least_rate /= (
        2 if dim > 2 and rows >= 10_000 else 1
    )  # a conserved quantity then shows more clearly
    steepest = _STEEPEST * (2 if found.chosen.pursued or found.contraction >= CONTRACTING else 1)
    # Terms that imitate a law on an attractor are looser than exact ones, and need only be right.
    is_imitation = found.chosen.pursued and found.contraction >= CONTRACTING
    faults = {
        f"There are {rows} rows, and equations need at least {_FEWEST_TO_TRUST}.": (
            rows >= _FEWEST_TO_TRUST
        ),
        "No equations that were tried hold on held-out rows.": found.chosen.fault <= _MOST_FAULT,
        "Quite different equations hold about as well.": found.rival >= _LEAST_RIVAL,
        "The two halves of the data give different equations.": (
            found.agreement >= (_LEAST_RIVAL if is_imitation else _LEAST_AGREEMENT)
        ),
        "The best flow keeps to separate tracks, and any speed on each would fit as well.": (
            found.slowest_rate >= least_rate
        ),
        "The best flow moves nothing but the noise around the data.": found.steepness <= steepest,
    }
    return [doubt for doubt, passed in faults.items() if not passed]
