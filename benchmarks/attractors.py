"""The default fit on the ``dysts`` attractors, beside the paper's method and ``stadion``.

    pip install dysts stadion 'jax<0.5'
    python -m benchmarks.attractors [--methods auto neural stadion] [--only NAME ...]

Each method's results replace its rows in the table that the book draws.
"""

import argparse
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from benchmarks import dysts_systems
from eqflow_companion.chapters.equations import BENCHMARK
from eqflow_companion.protocols.tracked import fidelity
from eqflow_fit.fitting import quiet_fit

COLUMNS = ["system", "method", "cosine", "determined", "seconds"]
Fit = tuple[Callable[[Tensor], Tensor], bool]  # a field, and whether it is called determined


def stadion(x: Tensor) -> Fit:
    """The drift of a stationary diffusion (Lorch et al., 2024), as the package fits it by default."""
    from jax import random
    from stadion.models import MLPSDE

    mean, std, model = x.mean(0), x.std(0), MLPSDE()
    model.fit(random.PRNGKey(0), ((x - mean) / std).numpy(), verbose=0)

    def field(states: Tensor) -> Tensor:
        drift = model.f(((states - mean) / std).numpy(), model.param, None)
        return torch.from_numpy(np.array(drift, float)) * std

    return field, False


def fitted(method: str, x: Tensor, seed: int) -> Fit:
    if method == "stadion":
        return stadion(x)
    flow = quiet_fit(x, method, seed, progress=False)
    return flow, flow.determined


def score(name: str, method: str, seed: int) -> tuple[str, str, float, bool, float]:
    torch.set_num_threads(1)
    (x, states, truth), start = dysts_systems.snapshots(name, seed), time.process_time()
    field, determined = fitted(method, x, seed)
    seconds = time.process_time() - start
    cosine = float(fidelity(states, field(states)[None], truth))
    outcome = f"cosine {cosine:.4f}, determined: {determined}, {seconds:.0f} s"
    print(f"{name}, {method}: {outcome}", flush=True)
    return name, method, cosine, determined, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["auto"])
    parser.add_argument("--only", nargs="+", metavar="NAME", help="default: all before L")
    parser.add_argument("--seed", type=int, default=0, help="of the noise; only 0 is recorded")
    given = parser.parse_args()
    names = given.only or dysts_systems.names()
    most_fits = 1 if "stadion" in given.methods else None  # it fails on a second fit in a process
    with ProcessPoolExecutor(1, max_tasks_per_child=most_fits) as pool:
        jobs = [pool.submit(score, name, m, given.seed) for m in given.methods for name in names]
        table = pd.DataFrame([job.result() for job in jobs], columns=COLUMNS)
    for method, rows in table.groupby("method"):
        good, wrong = rows.cosine >= 0.99, rows.determined & (rows.cosine < 0.9)
        print(
            f"{method}: {good.sum()} of {len(rows)} reach 0.99, of which {rows.determined[good].sum()} "
            f"are determined; {wrong.sum()} are wrongly determined; median {rows.seconds.median():.1f} s"
        )
    if not given.seed:
        table = pd.concat([pd.read_csv(BENCHMARK), table]) if BENCHMARK.exists() else table
        table = table.drop_duplicates(["system", "method"], keep="last")
        table = table.sort_values(["method", "system"])
        table.round({"cosine": 4, "seconds": 1}).to_csv(BENCHMARK, index=False)


if __name__ == "__main__":
    main()
