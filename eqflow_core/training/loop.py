"""The one training loop."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from eqflow_core.runtime import WATCHER, keep_freed_memory, progress
from eqflow_core.training.muon import Muon
from eqflow_core.training.recipe import Recipe


class Checkpoint(Protocol):
    """Somewhere to keep the state of a run, so that it survives being killed."""

    def restore(
        self, model: nn.Module, optimisers: list[Optimizer], rngs: Sequence[torch.Generator]
    ) -> list[Any]:
        """Load the last save, if any, and return the losses up to it."""

    def save_if_due(
        self,
        model: nn.Module,
        optimisers: list[Optimizer],
        rngs: Sequence[torch.Generator],
        history: list[Any],
    ) -> None:
        """Called after every step."""


class Team(Protocol):
    """``size`` processes that train one network, of which this is number ``rank``."""

    rank: int
    size: int

    def averaging(self, network: nn.Module) -> nn.Module:
        """The network, with its gradients averaged over the team."""


@contextmanager
def _denormals_flushed() -> Iterator[None]:
    """Weight decay drives unused weights into denormals, which some CPUs handle very slowly."""
    was_flushing = bool(torch.tensor(1e-30) * 1e-10 == 0)
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(was_flushing)


def _is_inner(weight: Tensor) -> bool:
    """Whether this is a kernel between hidden layers, and not one that meets the few colours."""
    return weight.ndim == 4 and min(weight.shape[:2]) > 3


def optimise(
    model: nn.Module,
    loss: Callable[[], Tensor],
    recipe: Recipe,
    label: str | None,
    rngs: Sequence[torch.Generator],
    checkpoint: Checkpoint | None = None,
    largest_gradient: float | None = None,
    muon_rate: float | None = None,
) -> Tensor:
    """Minimise ``loss()``, which has one entry for each independent model, and return its history.

    With a ``checkpoint``, a run that was killed goes on from where it last saved, and ends the
    same if all its randomness comes from ``rngs``. With a ``muon_rate``, Muon trains the
    inner convolution kernels, on the recipe's schedule. A model that is only partly frozen keeps
    that part fixed. The model ends frozen.

    Raises:
        FloatingPointError: If the loss stops being finite.
    """
    adam = torch.optim.Adam(
        [weight for weight in model.parameters() if not (muon_rate and _is_inner(weight))],
        weight_decay=recipe.weight_decay,
        decoupled_weight_decay=recipe.decoupled,
        fused=True,
    )
    speeds: dict[Optimizer, float] = {adam: 1.0}
    if muon_rate:
        kernels = [weight for weight in model.parameters() if _is_inner(weight)]
        speeds[Muon(kernels, muon_rate)] = muon_rate / recipe.rate
    history = checkpoint.restore(model, list(speeds), rngs) if checkpoint else []
    keep_freed_memory()
    model.train()
    weights = list(model.parameters())  # walking a large model takes milliseconds
    if not any(weight.requires_grad for weight in weights):
        model.requires_grad_(True)
    with _denormals_flushed(), torch.enable_grad():
        for step in progress(recipe.steps, label, start=len(history)):
            for optimiser in speeds:
                optimiser.zero_grad()
            value = loss()
            total = value.sum()
            if not total.isfinite():
                raise FloatingPointError(
                    f"The loss is not finite at step {step}. Standardise the data, "
                    f"or lower the learning rate from {recipe.rate}."
                )
            # Reading a value waits for a GPU. Read it now, and draw the next batch while that works.
            history.append(value.tolist())
            total.backward()
            if largest_gradient:
                nn.utils.clip_grad_norm_(weights, largest_gradient, foreach=True)
            for optimiser, speed in speeds.items():
                optimiser.param_groups[0]["lr"] = speed * recipe.rate_at(step)
                optimiser.step()
            if watcher := WATCHER.get():
                watcher.on_loss(total.item() / value.numel())
            if checkpoint:
                checkpoint.save_if_due(model, list(speeds), rngs, history)
    model.zero_grad()
    model.eval().requires_grad_(False)
    return torch.tensor(history)
