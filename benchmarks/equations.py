"""Equation recovery, beside a bare eigenproblem and beside the paper's method."""

from functools import partial

import torch
from torch import Tensor

from benchmarks.harness import Load, Race, seconds
from eqflow_core.data.attractors import ATTRACTORS, measured
from eqflow_fit.fitting import quiet_fit
from eqflow_fit.methods.polynomials import monomial_values

ROWS, NOISE = 20_000, 0.02


def plain(x: Tensor) -> Tensor:
    """The lowest singular vector's velocities. It is told the degree, and checks nothing."""
    z = (x - x.mean(0)) / x.std(0)
    terms = torch.linalg.qr(torch.stack(monomial_values(z, 2), 1)).Q
    omega = torch.randn(1_000, x.shape[1], generator=torch.Generator().manual_seed(0)).double()
    means = (z @ omega.T + torch.arange(1_000)).cos().T @ terms
    theta = torch.linalg.svd((omega[:, :, None] * means[:, None]).flatten(1)).Vh[-1]
    return terms @ theta.view(x.shape[1], -1).T * x.std(0)


def noisy_lorenz(rows: int) -> Tensor:
    return measured(ATTRACTORS["lorenz"].snapshots(rows, 0), NOISE, 0)


def races() -> list[Race]:
    x = noisy_lorenz(ROWS)
    fit = partial(quiet_fit, x, seed=0, progress=False)
    ours, task = seconds(partial(fit, "equations"), 2), f"Equations from {ROWS:,} Lorenz rows"
    bare, neural = seconds(partial(plain, x), 2), seconds(partial(fit, "neural"))
    return [
        Race(
            task,
            ours,
            "One SVD, told the degree, with no selection of terms and no checks",
            bare,
            "none",
        ),
        Race("The same", ours, "A score and one flow, at our settings", neural, "settings"),
    ]


def load(scale: int) -> Load:
    work = partial(quiet_fit, noisy_lorenz(ROWS * scale), "equations", 0, progress=False)
    return Load(f"Equations from {ROWS * scale:,} rows", work)
