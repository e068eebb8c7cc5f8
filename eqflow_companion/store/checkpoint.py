"""Training that survives being killed."""

import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from eqflow_core.files import UnreadableFileError, read_tensors, write_tensors

SECONDS_BETWEEN_SAVES = 10.0


class Checkpoint:
    """A file with the weights, the optimisers' state and the random state of one training run.

    Arguments:
        path: The file. Its name must tell this run from any with other data or settings.
        writes: Whether this process saves. In a team all hold the same state, so one does.
        processes: The size of that team.
    """

    def __init__(self, path: Path, writes: bool = True, processes: int = 1) -> None:
        self._path, self._writes, self._processes = path, writes, processes
        self._saved, self._began = time.monotonic(), time.process_time()
        self._earlier_seconds = 0.0

    def discard(self) -> None:
        """Delete it, once the model is safe elsewhere."""
        self._path.unlink(missing_ok=True)

    @property
    def seconds_elsewhere(self) -> float:
        """The processor time of interrupted runs, and an estimate of that of the other processes."""
        return self._earlier_seconds + (self._processes - 1) * (time.process_time() - self._began)

    @property
    def cpu_seconds(self) -> float:
        """The processor time of the training so far, over all its runs and processes."""
        return self.seconds_elsewhere + time.process_time() - self._began

    def save_if_due(
        self,
        model: nn.Module,
        optimisers: list[Optimizer],
        rngs: Sequence[torch.Generator],
        history: list[Any],
    ) -> None:
        """Save, unless the last save was recent."""
        if not self._writes or time.monotonic() - self._saved < SECONDS_BETWEEN_SAVES:
            return
        tensors = {f"model/{name}": value for name, value in model.state_dict().items()}
        for prefix, optimiser, weight in _trained(optimisers):
            tensors |= {prefix + name: value for name, value in optimiser.state[weight].items()}
        tensors |= {f"rng/{index}": rng.get_state() for index, rng in enumerate(rngs)}
        tensors["history"] = torch.tensor(history)
        write_tensors(self._path, "checkpoint", tensors, {"cpu_seconds": self.cpu_seconds})
        self._saved = time.monotonic()

    def restore(
        self, model: nn.Module, optimisers: list[Optimizer], rngs: Sequence[torch.Generator]
    ) -> list[Any]:
        """Load the last save, if there is an intact one, and return the losses up to it."""
        self._saved, self._began = time.monotonic(), time.process_time()
        try:
            tensors, info = read_tensors(self._path, "checkpoint")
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
        for index, rng in enumerate(rngs):
            rng.set_state(tensors[f"rng/{index}"])
        self._earlier_seconds = info["cpu_seconds"]
        if self._writes:
            print(f"Resuming from step {len(tensors['history']):,}.", file=sys.stderr)
        return tensors["history"].tolist()


def _trained(optimisers: list[Optimizer]) -> Iterator[tuple[str, Optimizer, Tensor]]:
    for number, optimiser in enumerate(optimisers):
        for index, weight in enumerate(optimiser.param_groups[0]["params"]):
            yield f"optimiser/{number}/{index}/", optimiser, weight


def _under(prefix: str, tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    return {name.removeprefix(prefix): t for name, t in tensors.items() if name.startswith(prefix)}
