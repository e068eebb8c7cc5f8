"""The default fit: its terms, how often its intervals hold, and its time at scale.

python -m benchmarks.accuracy
"""

import time
from collections.abc import Callable

import torch
from torch import Tensor

from benchmarks.driven_systems import DRIVEN, Driven
from benchmarks.equations import NOISE, ROWS, noisy_lorenz
from benchmarks.harness import peak_bytes
from eqflow_core.data.attractors import ATTRACTORS, Attractor, measured
from eqflow_core.runtime import Field
from eqflow_fit.fitting import quiet_fit
from eqflow_fit.methods.equations.library import evaluate

RUNS = 6
MEASURED = ("lorenz", "rossler", "halvorsen", "van_der_pol")
KICKED = ("van_der_pol", "brusselator")


def scaling() -> None:
    for rows in (ROWS, 100_000, 1_000_000):
        x = noisy_lorenz(rows)
        start = time.perf_counter()
        quiet_fit(x, "auto", 0, progress=False)
        peak = peak_bytes() / 1e9
        print(f"{rows:,} Lorenz rows: {time.perf_counter() - start:.1f} s, {peak:.2f} GB so far")


def coverage(
    title: str, field: Field, terms: int, sample: Callable[[int], tuple[Tensor, Tensor]]
) -> None:
    """``sample`` gives the true states for a seed, and the rows that are seen."""
    covered, exact, sure, misled = [], 0, 0, 0
    for seed in range(RUNS):
        states, x = sample(seed)
        summary, truth = quiet_fit(x, "auto", seed, progress=False).summary, field(states)
        truth = truth / (field(x) / x.std(0)).square().sum(1).mean().sqrt()  # the fit's time unit
        inside, is_exact = [], bool(summary["equations"])
        for equation, rate in zip(summary["equations"] or [], truth.T, strict=False):
            found, names = equation["terms"], summary["variables"]
            values = torch.stack([evaluate(t["term"], names, states) for t in found], 1)
            true = torch.linalg.lstsq(values, rate[:, None]).solution[:, 0]
            is_exact &= torch.allclose(values @ true, rate, atol=1e-6)
            inside += [t["low"] < c < t["high"] for t, c in zip(found, true.tolist(), strict=True)]
        is_exact &= len(inside) == terms
        if is_exact:
            covered += inside
        exact, sure = exact + is_exact, sure + summary["terms_determined"]
        misled += summary["terms_determined"] and not is_exact
    print(
        f"{title}: exactly the true terms in {exact} of {RUNS} runs; called determined in {sure}, "
        f"wrongly in {misled}; {sum(covered)} of {len(covered)} intervals hold the truth",
        flush=True,
    )


def intervals() -> None:
    for system in map(ATTRACTORS.__getitem__, MEASURED):

        def observed(seed: int, system: Attractor = system) -> tuple[Tensor, Tensor]:
            return (states := system.snapshots(ROWS, seed)), measured(states, NOISE, seed)

        coverage(system.title, system.field, system.terms, observed)
    for kicked in map(DRIVEN.__getitem__, KICKED):

        def exact(seed: int, system: Driven = kicked) -> tuple[Tensor, Tensor]:
            return (states := system.snapshots(ROWS, seed)), states

        coverage(f"{kicked.title}, driven", kicked.drift, kicked.terms, exact)


if __name__ == "__main__":
    intervals()
    scaling()
