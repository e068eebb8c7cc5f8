"""What a method is given, and what it hands back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor, nn

from eqflow_core.flow.equations.sparse import Coefficients


@dataclass(frozen=True)
class Task:
    """Shuffled, standardised ``points`` in float64, with the names and units of their columns."""

    points: Tensor
    names: list[str]
    mean: Tensor
    std: Tensor
    terms: Sequence[str]
    seed: int
    device: torch.device
    progress: bool


@dataclass(frozen=True)
class Findings:
    """A field and the case for it.

    Arguments:
        flow: The field on standardised points.
        arguments: What its class needs, besides the dimension, to be rebuilt.
        doubts: Why the snapshots do not determine it, in sentences. Empty if they do.
        held_out: Points, and the velocities there of a fit that never saw them.
        evidence: The numbers behind the doubts.
        equations: The terms' labels and their coefficients, in the user's units.
        convention: How the direction of time was picked.
    """

    flow: nn.Module
    arguments: dict[str, Any]
    doubts: list[str]
    held_out: tuple[Tensor, Tensor]
    evidence: dict[str, Any] = field(default_factory=dict)
    equations: tuple[list[str], Coefficients] | None = None
    convention: str = "The direction shown is arbitrary."
