"""What a method is given, and what it hands back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor, nn

from eqflow_fit.methods.criteria import Check


@dataclass(frozen=True)
class Coefficients:
    """A coefficient for each term, zero for those left out, with a 95% bootstrap interval."""

    value: Tensor
    low: Tensor
    high: Tensor

    def spread_over(self, kept: list[int], equations: int, terms: int) -> "Coefficients":
        """From the ``kept`` terms of each equation, end to end, to shape ``(equations, terms)``."""
        tables = self.value.new_zeros(3, equations, terms)
        tables[..., kept] = torch.stack([self.value, self.low, self.high]).view(3, equations, -1)
        return Coefficients(*tables)

    def times(self, factor: Tensor | float) -> "Coefficients":
        """In other units, or with time reversed."""
        ends = self.low * factor, self.high * factor
        return Coefficients(self.value * factor, torch.minimum(*ends), torch.maximum(*ends))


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
    """A field and the evidence for it.

    Arguments:
        flow: The field on standardised points.
        arguments: What its class needs, besides the dimension, to be rebuilt.
        doubts: The checks that it failed. With none, the snapshots determine it.
        held_out: Points, and the velocities there of a fit that never saw them.
        evidence: The numbers behind the doubts.
        equations: The terms' labels and their coefficients, in the user's units.
        convention: How the direction of time was picked.
        phase_curve: Gives each point's phase, if the flow goes round a cycle.
        sure_terms: Whether the equations' terms, and not only their flow, come out the same twice.
        diffusion: The diagonal of D on standardised points, if noise drives them.
        held_spread: The same for the fit behind ``held_out``.
    """

    flow: nn.Module
    arguments: dict[str, Any]
    doubts: list[Check]
    held_out: tuple[Tensor, Tensor]
    evidence: dict[str, Any] = field(default_factory=dict)
    equations: tuple[list[str], Coefficients] | None = None
    convention: str = "The direction shown is arbitrary."
    phase_curve: nn.Module | None = None
    sure_terms: bool = False
    diffusion: Coefficients | None = None
    held_spread: Tensor | None = None
