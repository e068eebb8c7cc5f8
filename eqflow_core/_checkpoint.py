"""Training that survives being killed."""

import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from eqflow_core._files import UnreadableFileError, read_tensors, write_tensors


class Checkpoint:
    """A file with the weights, the optimisers' state and the random state of one training run.

    Arguments:
        path: The file. Its name must tell this run from any with other data or settings.
        rng: The generator behind all the run's randomness.
        seconds: The time between saves.
    """

    def __init__(self, path: Path, rng: torch.Generator, seconds: float = 10) -> None:
        self._path, self._rng, self._seconds = path, rng, seconds
        self._saved = time.monotonic()

    def save_if_due(
        self, model: nn.Module, optimisers: list[Optimizer], history: list[Any]
    ) -> None:
        """Save, unless the last save was recent."""
        if time.monotonic() - self._saved < self._seconds:
            return
        tensors = {f"model/{name}": value for name, value in model.state_dict().items()}
        for prefix, optimiser, weight in _trained(optimisers):
            tensors |= {prefix + name: value for name, value in optimiser.state[weight].items()}
        tensors |= {"rng": self._rng.get_state(), "history": torch.tensor(history)}
        write_tensors(self._path, "checkpoint", tensors, {})
        self._saved = time.monotonic()

    def restore(self, model: nn.Module, optimisers: list[Optimizer]) -> list[Any]:
        """Load the last save, if there is a whole one, and return the losses up to it."""
        try:
            tensors, _ = read_tensors(self._path, "checkpoint")
        except FileNotFoundError:
            return []
        except UnreadableFileError as error:
            print(f"Training from the start, because: {error}", file=sys.stderr)
            return []
        model.load_state_dict(_under("model/", tensors))
        for prefix, optimiser, weight in _trained(optimisers):
            # Fused Adam walks through memory, so moments must be laid out like their parameter.
            optimiser.state[weight] = {
                name: torch.empty_like(weight).copy_(value) if value.ndim else value.to(weight)
                for name, value in _under(prefix, tensors).items()
            }
        self._rng.set_state(tensors["rng"])
        print(f"Resuming from step {len(tensors['history']):,}.", file=sys.stderr)
        return tensors["history"].tolist()


def _trained(optimisers: list[Optimizer]) -> Iterator[tuple[str, Optimizer, Tensor]]:
    for number, optimiser in enumerate(optimisers):
        for index, weight in enumerate(optimiser.param_groups[0]["params"]):
            yield f"optimiser/{number}/{index}/", optimiser, weight


def _under(prefix: str, tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    return {name.removeprefix(prefix): t for name, t in tensors.items() if name.startswith(prefix)}
