"""The ``equations`` method, and when to believe it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from eqflow_core.metrics import cosine, similarity
from eqflow_core.runtime import Field, generator, keep_freed_memory
from eqflow_fit.methods import criteria
from eqflow_fit.methods.cycle.curve import is_threadlike
from eqflow_fit.methods.cycle.ring import ring_flow
from eqflow_fit.methods.equations.driven import (
    DRIVEN_BANDWIDTH,
    DrivenTrial,
    is_driven,
    smallest_driven,
    solve_driven,
)
from eqflow_fit.methods.equations.library import Library, evaluate
from eqflow_fit.methods.equations.search import (
    CONTRACTING,
    MOST_COLUMNS,
    Search,
    Trial,
    best_of,
    final_coefficients,
    simplest,
)
from eqflow_fit.methods.equations.weak_form import MOST_ROWS, Solution, draw_waves, solve
from eqflow_fit.methods.findings import Coefficients, Findings, Task
from eqflow_fit.methods.waves import coverage, slowest_rate

_FEWEST_TO_TRY = 100
_SHORT = 8  # terms in an equation
_CONTRACTS = (
    "The direction shown is the one in which nearby states are drawn together, as they are on an "
    "attractor."
)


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
    ring_start = (lambda: ring_flow(sample, task.seed)[0]) if needs_more else None
    trials = search.run(library, label, ring_start)
    if driven and driven.is_partial:  # errors of measurement get the same start
        trials += search.starting_from(driven.solution, driven.solution.library)
    best = best_of(trials)
    if not driven and best.pursued and not best.is_good:  # the terms that were found may serve
        found = replace(best.solution.library, extra=best.solution.used_extra())
        driven = trial if is_driven(trial := DrivenTrial.of(search, found), search) else None
    if driven and driven.beats(best, len(search.held)):
        noisy = _driven(task, driven, rng.clone_state())
        # Noise that is in doubt may only be hiding a wrong law, or not even settle the direction.
        if not noisy.doubts or (not needs_more and noisy.evidence["agreement"] > 0):
            return noisy
    return _measured(task, trials, rng)


def _findings(
    task: Task,
    library: Library,
    coefficients: Coefficients,
    passed: dict[criteria.Check, bool],
    **others: Any,
) -> Findings:
    """The part that both kinds of noise share. ``others`` are the remaining fields."""
    flow = Equations(len(task.names), task.names, library.degree, library.extra)
    flow.load_state_dict({"mean": task.mean, "std": task.std, "table": coefficients.value})
    arguments = {"names": task.names, "degree": library.degree, "extra": list(library.extra)}
    in_units = coefficients.times(task.std[:, None] / library.units())
    has_rows = len(task.points) >= criteria.EQUATION_ROWS.limit
    doubts = criteria.failed({criteria.EQUATION_ROWS: has_rows} | passed)
    return Findings(flow, arguments, doubts, equations=(library.labels(), in_units), **others)


def _driven(task: Task, trial: DrivenTrial, rng: torch.Generator) -> Findings:
    """Equations with dynamical noise, refitted to all the rows and to each half."""
    library, sample = trial.solution.library, task.points[:MOST_ROWS]
    whole, *halves = (
        solve_driven(rows, library, draw_waves(rows, len(library), DRIVEN_BANDWIDTH, rng))
        for rows in (task.points, *sample.chunk(2))
    )
    drift, spread = whole.coefficients(rng)
    held = sample.chunk(2)[1]
    agreement = float(cosine(whole(sample)[None], torch.stack([h(sample) for h in halves])).min())
    passed = {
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
    return _findings(
        task,
        library,
        drift,
        passed,
        held_out=(held, halves[0](held)),
        evidence=evidence,
        convention="Noise spreads states out and never gathers them, which sets the direction.",
        sure_terms=not pursued and all(h.drift_terms == whole.drift_terms for h in halves),
        diffusion=spread,
        held_spread=halves[0].spread,
    )


def _least_rate(points: Tensor, is_attractor: bool, pursued: bool) -> float:
    """Below this, the slowest quantity counts as conserved."""
    rows, dim = points.shape
    if is_attractor and is_threadlike(points):
        return 0  # there is only one track
    if dim == 2:
        return 0.2  # every flow that preserves a broad cloud conserves its stream function
    if is_attractor:
        return 0.026
    # Searched-for terms conserve it only roughly. With many rows it shows more clearly.
    return criteria.MIXING.limit * (2 if pursued else 0.5 if rows >= 10_000 else 1)


def least_agreement(coefficients: Coefficients) -> float:
    """Long equations can bend to any half of the rows, so their halves must agree more closely."""
    length = float((coefficients.value != 0).sum(1).double().mean())
    return 1 - (1 - criteria.SAME_EQUATIONS.limit) * min(1, _SHORT / max(length, 1))


def clear_share(coefficients: Coefficients) -> float:
    """The share of the terms whose intervals exclude zero."""
    is_clear = coefficients.low * coefficients.high > 0
    return float(is_clear[coefficients.value != 0].double().mean())


def _measured(task: Task, trials: list[Trial], rng: torch.Generator) -> Findings:
    """Equations with errors of measurement, refitted to all the rows and to each half."""
    chosen, library, as_good = simplest(trials, task.terms)
    points, sample = task.points, task.points[:MOST_ROWS]

    def refit(rows: Tensor, start: Field | None) -> Solution:
        waves = draw_waves(rows, len(library), chosen.bandwidth, rng)
        return solve(rows, library, waves, start, chosen.pursued)

    solution = refit(points, chosen.solution)
    found = final_coefficients(points, solution, chosen, rng)
    velocities = library(sample) @ found.value.T
    steps = 1e-5 * torch.eye(points.shape[1], dtype=points.dtype)
    nearby = torch.stack([library(sample + step) @ found.value.T for step in steps])
    jacobians = (nearby - velocities) / 1e-5
    steepness = float(jacobians.square().nanmean(1).sum().sqrt())
    divergence = float(jacobians.nanmean(1).trace())
    contraction = abs(divergence) / max(steepness, 1e-9)
    is_attractor = contraction >= CONTRACTING
    # On an attractor, volumes shrink with time. That is the best guess at its direction.
    found = found.times(1 if divergence <= 0 else -1)

    # A broad cloud has many flows, which only a fresh start can reveal. On an attractor, or where
    # it took a long search to find any, a fresh start may simply miss.
    start = solution if is_attractor or chosen.pursued else None
    refitted = [refit(half, start) for half in sample.chunk(2)]
    halves = torch.stack([each(sample) for each in refitted])
    rivals = torch.stack([trial.solution(sample) for trial in as_good])
    evidence: dict[str, Any] = chosen.summary() | {
        "agreement": float(similarity(velocities[None], halves).min()),
        "rival": float(similarity(velocities[None], rivals).min()),
        "slowest_rate": slowest_rate(sample, velocities, rng),
        "contraction": contraction,
        "steepness": steepness,
        "coverage": coverage(points, lambda z: library(z) @ found.value.T),
        "noise": solution.variances.sqrt().tolist(),
        "trials": [trial.summary() for trial in trials],
    }
    least_rate = _least_rate(points, is_attractor, chosen.pursued)
    passed = {
        criteria.STATIONARY: chosen.fault <= criteria.STATIONARY.limit,
        criteria.NO_RIVAL: evidence["rival"] >= criteria.NO_RIVAL.limit,
        criteria.SAME_EQUATIONS: evidence["agreement"] >= least_agreement(found),
        criteria.CLEAR_TERMS: clear_share(found) >= criteria.CLEAR_TERMS.limit,
        criteria.MIXING: evidence["slowest_rate"] >= least_rate,
        criteria.COVERAGE: evidence["coverage"] >= criteria.COVERAGE.limit,
    }
    return _findings(
        task,
        library,
        found,
        passed,
        held_out=(sample.chunk(2)[1], halves[0].chunk(2)[1]),
        evidence=evidence,
        convention=_CONTRACTS if is_attractor else Findings.convention,
        sure_terms=not chosen.pursued and all(each.terms == solution.terms for each in refitted),
    )
