"""The preserving flow with the most circulation."""

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.linalg import spsolve
from torch import Tensor, nn
from torch.nn.functional import grid_sample

from eqflow_core.runtime import derive_seed
from eqflow_fit.methods.cycle.grid import NODES, REACH, SPACING, TICKS, Array, binned, blurred
from eqflow_fit.methods.cycle.ring import Ring, find_ring

BLUR = 0.2
# Measured rings have gaps, where a fast step was missed or tracks begin and end. Unless points may
# leave and come back, the whole flux is forced through the few in the gap, at absurd speeds.
TURNOVER = 0.3
_EMPTY = 1e-4  # a density that keeps the equation solvable where there are no points


class RingFlow(nn.Module):
    """Velocities on a grid over one plane."""

    projection: Tensor
    table: Tensor

    def __init__(self, dim: int) -> None:
        super().__init__()
        self.register_buffer("projection", torch.zeros(dim, 2))
        self.register_buffer("table", torch.zeros(dim, NODES, NODES))

    def forward(self, x: Tensor) -> Tensor:
        plane = x.to(self.table) @ self.projection
        where = (plane.nan_to_num().flip(1) / REACH)[None, None]
        values = grid_sample(self.table[None], where, padding_mode="border", align_corners=True)
        return (values[0, :, 0].T + 0 * plane[:, :1]).to(x)  # a gap in a point stays a gap


def ring_flow(points: Tensor, seed: int) -> tuple[RingFlow, Ring]:
    """Find the ring in standardised points, and the flow of unit speed round it."""
    centred, flow = (points - points.mean(0)).numpy(), RingFlow(points.shape[1])
    ring = find_ring(centred, np.random.default_rng(derive_seed(seed, "cycle")))
    flow.projection.copy_(torch.from_numpy(ring.projection))
    flow.table.copy_(torch.from_numpy(circulation(points.numpy(), ring)))
    flow.table /= flow(points[:40_000]).square().sum(1).mean().sqrt().clamp(min=1e-30)
    return flow, ring


def circulation(points: Array, ring: Ring, turnover: float = TURNOVER) -> Array:
    r"""Velocities on the grid over the ring's plane, shape ``(d, nodes, nodes)``.

    Among preserving flows of one size, the most angular momentum belongs to a rigid rotation
    :math:`a` less its gradient part, :math:`v = a - \nabla \varphi`, where

    .. math:: \nabla \cdot (p \, v) = -\mu \, p \, \varphi

    With ``turnover`` :math:`\mu = 0` it preserves :math:`p` exactly. The other directions follow
    their mean over the plane.
    """
    plane = points @ ring.projection
    density = blurred(binned(plane), BLUR)
    first, second = np.meshgrid(*(TICKS - middle for middle in ring.centre), indexing="ij")
    rotation = np.stack([-second, first])
    planar = rotation - np.gradient(_potential(density, rotation, turnover), SPACING)

    linear = np.linalg.lstsq(plane, points, rcond=None)[0]
    bends = [_bend(plane, rest) for rest in points.T - linear.T @ plane.T]
    return ((np.array(bends) + linear.T[..., None, None]) * planar).sum(1)


def _bend(plane: Array, values: Array) -> Array:
    """The gradient of the local mean of ``values``, shrunk as far as two halves disagree on it."""

    def local_mean(rows: slice) -> Array:
        total, count = (blurred(binned(plane[rows], w), 1.5 * BLUR) for w in (values[rows], None))
        return total / (count + 0.002)

    first, second = (local_mean(slice(start, None, 2)) for start in (0, 1))
    density, mean = binned(plane), (first + second) / 2
    trust = (density * first * second).sum() / ((density * mean**2).sum() + 1e-30)
    return np.array(np.gradient(max(trust, 0) * mean, SPACING))


def _potential(density: Array, field: Array, turnover: float) -> Array:
    """Finite volumes: fluxes live on the edges between neighbouring nodes."""
    ahead, here = (sparse.eye_array(NODES - 1, NODES, k=k) for k in (1, 0))
    same = sparse.eye_array(NODES)
    system, source = sparse.diags_array(turnover * density.ravel() + 1e-10), np.zeros(NODES**2)
    for component, order in zip(field, (1, -1), strict=True):
        slope = sparse.kron(*[(ahead - here) / SPACING, same][::order])
        mean = sparse.kron(*[(ahead + here) / 2, same][::order])
        on_edges = mean @ density.ravel()
        system = system + slope.T @ sparse.diags_array(on_edges + _EMPTY) @ slope
        source += slope.T @ (on_edges * (mean @ component.ravel()))
    return spsolve(system.tocsc(), source).reshape(NODES, NODES)
