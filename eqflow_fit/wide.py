"""A cycle in a table of very many columns, of which few may follow it."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from eqflow_core.runtime import generator
from eqflow_fit.methods import criteria
from eqflow_fit.methods.cycle.curve import NODES, fit_curve
from eqflow_fit.methods.cycle.expression import (
    BROADEST,
    LEAST_STRENGTH,
    GeneCycle,
    chance_breadth,
    column_doubt,
    find_cycle,
    longest_jump,
)
from eqflow_fit.methods.findings import Findings
from eqflow_fit.prepare import Prepared, prepare
from eqflow_fit.space import Space, chunks

_MOST_CELLS = 20_000_000
_FACTORS, _MOST_VARIABLE = 10, 500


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

    def among(columns: Tensor | slice) -> tuple[Prepared, Findings] | None:
        cycle = find_cycle(z[:, columns], hinted, rng)
        if cycle.strength < LEAST_STRENGTH:
            return None
        axes = torch.zeros(z.shape[1], 2, dtype=torch.float64)
        axes[columns] = cycle.axes.double()
        prepared = prepare(matrix, None, replace(space, cycle=axes), count, rng)
        doubt = column_doubt(z[:, columns], hinted, cycle, rng)
        found = _findings(prepared.points, cycle, doubt, rng)
        return replace(prepared, notices=prepared.notices + notices), found

    whole, few = among(slice(None)), _most_variable(space.scale)  # type: ignore[arg-type]
    if hinted is not None or not len(few) or (whole and not whole[1].doubts):
        return whole
    if not (whole and (part := among(few))):
        return whole or among(few)
    of_whole, of_part = (each[1].evidence["breadth"] for each in (whole, part))
    return whole if of_whole < BROADEST and of_part > min(BROADEST, 2 * of_whole) else part


def _most_variable(spreads: Tensor) -> Tensor:
    """The most variable columns, if they stand out. Once standardised, flat ones would hide them."""
    top = spreads.topk(min(_MOST_VARIABLE, len(spreads) // 4))
    return top.indices if top.values.median() > 2 * spreads.median() else top.indices[:0]


def _are_amounts(x: Tensor) -> bool:
    return bool(x.min() >= 0 and (x.max() > 50 or (x == x.round()).all()))


def _findings(points: Tensor, cycle: GeneCycle, doubt: float, rng: torch.Generator) -> Findings:
    plane = points[:, -2:]
    left, sizes, right = torch.linalg.svd(plane, full_matrices=False)
    white, whiten = left @ right, right.T / sizes @ right
    angles = torch.atan2(white[:, 1], white[:, 0]) / (2 * torch.pi) % 1
    # The ring is a circle in the whitened plane, since a free ellipse would chase a few rows' noise.
    # The components follow the phase, but have no say in it.
    radii, turns = white.norm(dim=1), torch.arange(NODES) * 2 * torch.pi / NODES
    circle = radii.mean() * torch.stack([turns.cos(), turns.sin()], 1).double()
    curve, half = fit_curve(points, angles, 0, harmonics=1), len(points) // 2
    curve.nodes[:, -2:], curve.whitening = circle @ whiten.inverse(), 0 * curve.whitening
    curve.whitening[-2:, -2:] = whiten / radii.std().clamp(min=0.02 * radii.mean())
    chance = chance_breadth(len(points), max(2, cycle.searched), rng)
    jump = longest_jump(points[:, :-2][:, : min(_FACTORS, len(points) // 4)], angles)
    passed = {
        criteria.WIDE_RING: cycle.breadth <= criteria.WIDE_RING.limit,
        criteria.NO_CLUMPS: cycle.clumping <= criteria.NO_CLUMPS.limit,
        criteria.BEYOND_CHANCE: cycle.breadth <= chance,
        criteria.CLOSED: jump <= criteria.CLOSED.limit,
        criteria.SAME_PHASES: doubt <= criteria.SAME_PHASES.limit,
    }
    axes = points[:, :-2].T @ left @ right / len(points) ** 0.5  # the plane, in the components
    evidence = {
        "strength": cycle.strength,
        "breadth": cycle.breadth,
        "clumping": cycle.clumping,
        "chance_breadth": chance,
        "jump": jump,
        # Few rows also leave it open how evenly time runs round the ring.
        "shared_phase_sd": (max(doubt, cycle.rivalry / 2) ** 2 + 1 / (24 * len(points))) ** 0.5,
        "column_doubt": doubt,
        "plane": axes.tolist(),
    }
    doubts = criteria.failed(passed)
    held_out = plane[half:], fit_curve(plane[:half], angles[:half], 5, harmonics=1)(plane[half:])
    return Findings(curve, {"shape": "curve"}, doubts, held_out, evidence, phase_curve=curve)
