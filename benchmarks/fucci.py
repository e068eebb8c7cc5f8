"""Score fits to the public FUCCI table against its tracks. The X2 chapter says where to get it."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from eqflow_companion.protocols.tracked import fidelity, neighbour_mean, rigid_rotation
from eqflow_fit.fitting import quiet_fit

COLOURS = ["Green", "Blue"]
SEEDS = range(3)


def tracked(table: pd.DataFrame) -> tuple[Tensor, Tensor]:
    """Cells away from the ends of their tracks, and their smoothed central differences."""
    tracks = [
        torch.tensor(np.log1p(cell.sort_values("ImageID")[COLOURS].to_numpy(float)))
        for _, cell in table.groupby("CellName")
    ]
    points = torch.cat([track[2:-2] for track in tracks])
    steps = torch.cat([(track[4:] - track[:-4]) / 4 for track in tracks])
    return points, neighbour_mean(points, steps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="the downloaded CSV")
    try:
        table = pd.read_csv(parser.parse_args().file, usecols=["CellName", "ImageID", *COLOURS])
    except (OSError, ValueError) as error:
        parser.error(f"This is not the FUCCI table ({error}). Download it again.")
    points, truth = tracked(table)
    snapshots = np.log1p(table[COLOURS].to_numpy(float))
    print(f"rigid rotation: {fidelity(points, rigid_rotation(points)[None], truth).item():.3f}")
    for method in ("auto", "neural", "training-free"):
        flows = [quiet_fit(snapshots, method, seed, progress=False) for seed in SEEDS]
        scores = fidelity(points, torch.stack([flow(points) for flow in flows]), truth)
        print(f"{method} ({flows[0].method}): {scores.mean():.3f} ± {scores.std():.3f}")


if __name__ == "__main__":
    main()
