"""A cycle in a table of very many columns, of which few may follow it."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from eqflow_core.runtime import generator
from eqflow_fit.methods.cycle.curve import fit_curve
from eqflow_fit.methods.cycle.expression import LEAST_STRENGTH, MOST_CLUMPED, GeneCycle, find_cycle
from eqflow_fit.methods.findings import Findings
from eqflow_fit.prepare import Prepared, prepare
from eqflow_fit.space import Space, chunks

_MOST_CELLS = 20_000_000
_BROADEST = 0.33


def fit_wide(
    matrix: Any, ready: Prepared, hinted: Tensor | None, seed: int
) -> tuple[Prepared, Findings] | None:
    """The points with two more variables, and the flow round them. ``None`` if only noise shows."""
    rng, space = generator(seed, "genes"), ready.space
    rows = ready.rows[: max(200, _MOST_CELLS // matrix.shape[1])].sort().values
    sample, count, notices = torch.cat(list(chunks(matrix[rows.numpy()]))), len(ready.names), []
    if not space.log1p and space.cofactor is None and _are_amounts(sample):
        space = Space(log1p=True).with_components(matrix, count, rng)
        notices.append("The values look like counts or amounts, so log(1 + x) was fitted.")
    values = replace(space, axes=None).variables(sample)
    z = ((values - space.centre) / space.scale).nan_to_num(0, 0, 0).float()  # type: ignore[operator]
    cycle = find_cycle(z, hinted, rng)
    if cycle.strength < LEAST_STRENGTH:
        return None
    ready = prepare(matrix, None, replace(space, cycle=cycle.axes.double()), count, rng)
    return replace(ready, notices=ready.notices + notices), _findings(ready.points, cycle)


def _are_amounts(x: Tensor) -> bool:
    return bool(x.min() >= 0 and (x.max() > 50 or (x == x.round()).all()))


def _findings(points: Tensor, cycle: GeneCycle) -> Findings:
    plane = points[:, -2:]
    left, _, right = torch.linalg.svd(plane, full_matrices=False)
    across, up = (left @ right).T
    planar = fit_curve(plane, torch.atan2(up, across) / (2 * torch.pi) % 1, 15, harmonics=1)
    # The components follow the phase, but have no say in it.
    phases = planar.phase(plane)[0]
    curve, half = fit_curve(points, phases, 0, harmonics=1), len(points) // 2
    curve.nodes[:, -2:], curve.whitening = planar.nodes, torch.zeros_like(curve.whitening)
    curve.whitening[-2:, -2:] = planar.whitening
    faults = {
        "Many columns vary together, but the rows form no clear ring in them.": (
            cycle.breadth <= _BROADEST
        ),
        "The rows sit in a few clumps, as batches would, and do not go all the way round.": (
            cycle.clumping <= MOST_CLUMPED
        ),
    }
    axes = points[:, :-2].T @ left @ right / len(points) ** 0.5  # the plane, in the components
    evidence = {"strength": cycle.strength, "breadth": cycle.breadth, "clumping": cycle.clumping}
    doubts = [doubt for doubt, passed in faults.items() if not passed]
    held_out = plane[half:], fit_curve(plane[:half], phases[:half], 5, harmonics=1)(plane[half:])
    return Findings(
        curve,
        {"shape": "curve"},
        doubts,
        held_out,
        evidence | {"plane": axes.tolist()},
        clock=curve,
    )
