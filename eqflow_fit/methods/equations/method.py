"""The ``equations`` method, and when to believe it."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor, nn

from eqflow_core.metrics import cosine
from eqflow_core.runtime import generator, keep_freed_memory
from eqflow_fit.methods import criteria
from eqflow_fit.methods.checks import coverage
from eqflow_fit.methods.cycle.circulation import ring_flow
from eqflow_fit.methods.cycle.tracing import is_threadlike
from eqflow_fit.methods.equations.diffusion import solve_driven
from eqflow_fit.methods.equations.driven import (
    BANDWIDTH,
    DrivenTrial,
    is_driven,
    smallest_driven,
)
from eqflow_fit.methods.equations.library import Library
from eqflow_fit.methods.equations.points import CONTRACTING, MOST_COLUMNS, Recovery, recover
from eqflow_fit.methods.equations.search import Search
from eqflow_fit.methods.equations.terms import evaluate
from eqflow_fit.methods.equations.weak_form import MOST_ROWS, draw_waves
from eqflow_fit.methods.findings import Coefficients, Findings, Task

_FEWEST_TO_TRY = 100
_SHORT = 8  # terms in an equation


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
    rng = generator(task.seed, "equations")
    keep_freed_memory()
    search = Search(sample, rng)
    driven = smallest_driven(search, library)
    needs_more = not (driven and driven.is_good)
    circling = (lambda: ring_flow(sample, task.seed)[0]) if needs_more else None
    trials = search.run(library, label, circling)
    best = min(trials, key=lambda trial: trial.fault)
    if driven and driven.is_partial:  # errors of measurement get the same start
        trials += search.starting_from(driven.solution, driven.solution.library)
        best = min(trials, key=lambda trial: trial.fault)
    if not driven and best.pursued and not best.is_good:  # the terms that were found may serve
        found = replace(best.solution.library, extra=best.solution.used_extra())
        driven = trial if is_driven(trial := DrivenTrial.of(search, found), search) else None
    if driven and driven.beats(best, len(search.held)):
        kicked = _driven(task, driven, rng.clone_state())
        # Noise that is in doubt may only be hiding a wrong law, or not even settle the direction.
        if not kicked.doubts or (not needs_more and kicked.evidence["agreement"] > 0):
            return kicked
    return _measured(task, recover(task.points, library, trials, rng))


def _findings(
    task: Task, library: Library, coefficients: Coefficients, held_out: tuple[Tensor, Tensor]
) -> Findings:
    """The part that both kinds of noise share."""
    flow = Equations(len(task.names), task.names, library.degree, library.extra)
    flow.load_state_dict({"mean": task.mean, "std": task.std, "table": coefficients.value})
    arguments = {"names": task.names, "degree": library.degree, "extra": list(library.extra)}
    in_units = coefficients.times(task.std[:, None] / library.units())
    doubts = criteria.failed(
        {criteria.EQUATION_ROWS: len(task.points) >= criteria.EQUATION_ROWS.limit}
    )
    return Findings(flow, arguments, doubts, held_out, {}, (library.labels(), in_units))


def _driven(task: Task, trial: DrivenTrial, rng: torch.Generator) -> Findings:
    library, sample = trial.solution.library, task.points[:MOST_ROWS]
    whole, *halves = (
        solve_driven(rows, library, draw_waves(rows, len(library), BANDWIDTH, rng))
        for rows in (task.points, *sample.chunk(2))
    )
    drift, spread = whole.coefficients(rng)
    held = sample.chunk(2)[1]
    found = _findings(task, library, drift, (held, halves[0](held)))
    agreement = float(cosine(whole(sample)[None], torch.stack([h(sample) for h in halves])).min())
    faults = {
        criteria.DRIFT_STATIONARY: trial.unexplained <= criteria.DRIFT_STATIONARY.limit,
        criteria.DRIFT_NO_RIVAL: whole.runner_up >= criteria.DRIFT_NO_RIVAL.limit,
        criteria.SAME_EQUATIONS: agreement >= criteria.SAME_EQUATIONS.limit,
        criteria.IRREVERSIBLE: whole.irreversibility(sample) >= criteria.IRREVERSIBLE.limit,
    }
    pursued = not set(library.extra) <= set(task.terms)
    evidence = {
        "degree": library.degree,
        "unexplained": trial.unexplained,
        "error": trial.error,
        "fault": max(trial.unexplained, 0),
        "pursued": pursued,
        "agreement": agreement,
        "runner_up": whole.runner_up,
    }
    return replace(
        found,
        doubts=found.doubts + criteria.failed(faults),
        evidence=evidence,
        convention="Noise spreads states out and never gathers them, which sets the direction.",
        sure_terms=not pursued and all(h.drift_terms == whole.drift_terms for h in halves),
        diffusion=spread,
        held_spread=halves[0].spread,
    )


def _least_rate(found: Recovery, points: Tensor) -> float:
    """Below this, the slowest quantity counts as conserved."""
    rows, dim = points.shape
    is_attractor = found.contraction >= CONTRACTING
    if is_attractor and is_threadlike(points):
        return 0  # there is only one track
    if dim == 2:
        return 0.2  # every flow that preserves a broad cloud conserves its stream function
    if is_attractor:
        return 0.026
    # Searched-for terms conserve it only roughly. With many rows it shows more clearly.
    return criteria.MIXING.limit * (2 if found.chosen.pursued else 0.5 if rows >= 10_000 else 1)


def least_agreement(coefficients: Coefficients) -> float:
    """Long equations can bend to any half of the rows, so their halves must agree more closely."""
    length = float((coefficients.value != 0).sum(1).double().mean())
    return 1 - (1 - criteria.SAME_EQUATIONS.limit) * min(1, _SHORT / max(length, 1))


def clear_share(coefficients: Coefficients) -> float:
    """The share of the terms whose intervals exclude zero."""
    is_clear = coefficients.low * coefficients.high > 0
    return float(is_clear[coefficients.value != 0].double().mean())


def _measured(task: Task, found: Recovery) -> Findings:
    findings = _findings(task, found.library, found.coefficients, found.held_out)
    covered, is_attractor = coverage(task.points, findings.flow), found.contraction >= CONTRACTING
    faults = {
        criteria.STATIONARY: found.chosen.fault <= criteria.STATIONARY.limit,
        criteria.NO_RIVAL: found.rival >= criteria.NO_RIVAL.limit,
        criteria.SAME_EQUATIONS: found.agreement >= least_agreement(found.coefficients),
        criteria.CLEAR_TERMS: clear_share(found.coefficients) >= criteria.CLEAR_TERMS.limit,
        criteria.MIXING: found.slowest_rate >= _least_rate(found, task.points),
        criteria.COVERAGE: covered >= criteria.COVERAGE.limit,
    }
    evidence = found.chosen.summary() | {
        "agreement": found.agreement,
        "rival": found.rival,
        "slowest_rate": found.slowest_rate,
        "contraction": found.contraction,
        "steepness": found.steepness,
        "coverage": covered,
        "noise": found.noise.tolist(),
        "trials": [trial.summary() for trial in found.trials],
    }
    drawn_together = (
        "The direction shown is the one in which nearby states are drawn together, as they are "
        "on an attractor."
    )
    return replace(
        findings,
        doubts=findings.doubts + criteria.failed(faults),
        evidence=evidence,
        convention=drawn_together if is_attractor else findings.convention,
        sure_terms=found.same_terms and not found.chosen.pursued,
    )
