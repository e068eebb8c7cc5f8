"""The ``cycle`` method, and when to believe it."""

import numpy as np
import torch
from torch import Tensor, nn

from eqflow_core._runtime import derive_seed
from eqflow_core.fitting.cycle.circulation import circulation, look_up
from eqflow_core.fitting.cycle.grid import NODES
from eqflow_core.fitting.cycle.ring import CLEAR, Ring, find_ring
from eqflow_core.fitting.findings import Findings, Task
from eqflow_core.metrics import similarity

MOST_COLUMNS = 200
_CHECKED_ROWS = 40_000
_LEAST_AGREEMENT = 0.9


class Cycle(nn.Module):
    """Velocities on a grid over one plane."""

    projection: Tensor
    table: Tensor

    def __init__(self, dim: int) -> None:
        super().__init__()
        self.register_buffer("projection", torch.zeros(dim, 2))
        self.register_buffer("table", torch.zeros(dim, NODES, NODES))

    def forward(self, x: Tensor) -> Tensor:
        return look_up(self.table, x.to(self.table) @ self.projection).to(x)


def fit_cycle(task: Task) -> Findings:
    """Find the ring and the flow round it, and list the reasons to doubt them."""
    if (dim := task.points.shape[1]) > MOST_COLUMNS:
        raise ValueError(
            f"A cycle takes at most {MOST_COLUMNS} columns, and there are {dim}. Ask for fewer "
            "principal components."
        )
    rng, sample = (
        np.random.default_rng(derive_seed(task.seed, "cycle")),
        task.points[:_CHECKED_ROWS],
    )
    flow, ring = _cycle(task.points, rng)
    halves = torch.stack([_cycle(half, rng)[0](sample) for half in sample.chunk(2)])
    agreement = float(similarity(flow(sample)[None], halves).min())
    doubts = []
    if ring.depth < CLEAR:
        doubts.append("The snapshots form no clear ring, so nothing shows that they go round.")
    if not agreement >= _LEAST_AGREEMENT:
        doubts.append("The two halves of the data give different cycles.")
    held_out = sample.chunk(2)[1], halves[0].chunk(2)[1]
    evidence = {"hole_depth": ring.depth, "agreement": agreement, "plane": ring.projection.tolist()}
    return Findings(flow, {}, doubts, held_out, evidence)


def _cycle(points: Tensor, rng: np.random.Generator) -> tuple[Cycle, Ring]:
    centred, flow = (points - points.mean(0)).numpy(), Cycle(points.shape[1])
    ring = find_ring(centred, rng)
    flow.projection.copy_(torch.from_numpy(ring.projection))
    flow.table.copy_(torch.from_numpy(circulation(points.numpy(), ring)))
    flow.table /= flow(points[:_CHECKED_ROWS]).square().sum(1).mean().sqrt().clamp(min=1e-30)
    return flow, ring
