"""How strongly each column of a table follows a phase."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eqflow_fit.methods.cycle.curve import fourier
from eqflow_fit.space import Space

GRID = torch.linspace(0, 1, 201, dtype=torch.float64)
_MOST_LISTED, _MOST_CELLS = 100, 20_000_000


@dataclass(frozen=True)
class Rhythm:
    """One column: the ``share`` of its variance that phase explains, some rows, and its mean on ``GRID``."""

    name: str
    share: float
    phases: Tensor
    values: Tensor
    curve: Tensor

    def summary(self) -> dict[str, object]:
        """The entry of ``summary.json``."""
        peak = float(GRID[self.curve[:-1].argmax()])
        return {"variable": self.name, "share": self.share, "peak": peak}


def ranked(
    matrix: Any, names: list[str], phases: NDArray[np.float64], space: Space
) -> list[Rhythm]:
    """The columns, as ``space`` transforms them, by the adjusted R² of a few harmonics of the phase."""
    count = min(len(phases), 20_000, max(200, _MOST_CELLS // len(names)))
    rows = np.sort(np.random.default_rng(0).permutation(len(phases))[:count])
    x, places = space.variables_of(matrix[rows]), torch.from_numpy(phases[rows])
    if len(names) > _MOST_LISTED and space.log1p:  # each sample's depth would hide the rest
        depth = x.mean(1, keepdim=True) - x.mean()
        x = x - depth * (depth.T @ x) / depth.square().sum().clamp(min=1e-30)
    harmonics = int(np.clip(count // 60, 1, 12))
    design, on_grid = (fourier(2 * torch.pi * turns, harmonics) for turns in (places, GRID))
    weights = torch.linalg.pinv(design) @ x
    left = (x - design @ weights).square().sum(0) / (count - design.shape[1])
    shares = (1 - left / x.var(0)).nan_to_num(0, 0, 0).clamp(min=0)
    return [
        Rhythm(names[j], float(shares[j]), places, x[:, j], on_grid @ weights[:, j])
        for j in shares.argsort(descending=True, stable=True)[:_MOST_LISTED].tolist()
    ]
