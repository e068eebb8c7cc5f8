"""The default fit on measured recordings and organs, beside the simplest baselines.

    python -m benchmarks.recordings --recording gait.csv --span 1
    python -m benchmarks.recordings --organs organs.csv --clock 19

A recording has a row for each time, in order. A table of organs has the columns ``organ`` and
``hour``, then the known clock genes, then the rest. book/performance.md says where to get both.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from benchmarks.expression import phase_error
from eqflow_companion.protocols.tracked import fidelity, rigid_rotation
from eqflow_fit.fitting import quiet_fit
from eqflow_fit.methods.cycle.curve import fit_curve


def angle(x: np.ndarray) -> np.ndarray:
    """In the whitened plane of the two leading components, in turns."""
    return np.arctan2(*np.linalg.svd(x - x.mean(0), full_matrices=False).U.T[:2]) / (2 * np.pi) % 1


def recording(file: Path, span: int) -> None:
    rows = torch.tensor(pd.read_csv(file).to_numpy(float))
    order = torch.randperm(len(rows) - 2 * span, generator=torch.Generator().manual_seed(0))
    x, truth = rows[span:-span][order], (rows[2 * span :] - rows[: -2 * span])[order]
    z, flow = (x - x.mean(0)) / x.std(0), quiet_fit(x, "auto", 0, progress=False)
    ranks = torch.from_numpy(angle(z[:8_000].numpy()).argsort().argsort()) / len(z[:8_000])
    fields = {
        f"the default fit ({flow.method}, determined: {flow.determined})": flow(x),
        "a curve of 21 harmonics from the leading angle": (
            fit_curve(z[:8_000], ranks, 20, 21)(z) * x.std(0)
        ),
        "a rigid rotation": rigid_rotation(x),
    }
    for name, field in fields.items():
        print(f"{file.name}, {name}: {fidelity(x, field[None], truth).item():.3f}")


def organs(file: Path, clock: int) -> None:
    errors = []
    for organ, table in pd.read_csv(file).sample(frac=1, random_state=0).groupby("organ"):
        x, time = table.drop(columns=["organ", "hour"]), table.hour.to_numpy() / 24
        row = {}
        for name, genes in (("all genes", x.columns[:0]), ("clock genes", x.columns[:clock])):
            flow = quiet_fit(x, "auto", 0, genes=list(genes), transpose=False, progress=False)
            row[f"fit, {name}"] = phase_error(flow.phase(x), time)
            row[f"determined, {name}"] = flow.determined
            row[f"angle, {name}"] = phase_error(angle((x[genes] if len(genes) else x).values), time)
        errors.append(pd.Series(row, name=organ))
    table = pd.DataFrame(errors).astype(float)
    print(table.round(3).to_string(), table.median().round(3).to_string(), sep="\n\nMedians\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recording", type=Path)
    parser.add_argument("--span", type=int, default=1, help="rows each way, for the true velocity")
    parser.add_argument("--organs", type=Path)
    parser.add_argument("--clock", type=int, default=19, help="the number of clock genes")
    given = parser.parse_args()
    if given.recording:
        recording(given.recording, given.span)
    if given.organs:
        organs(given.organs, given.clock)


if __name__ == "__main__":
    main()
