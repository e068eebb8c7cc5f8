"""The device to compute on, and processes that train together through Hugging Face Accelerate."""

import os
from collections.abc import Sequence
from datetime import timedelta
from typing import Any, TypeVar

import torch
from torch import nn

from eqflow_fit.hardware import resolve_device

T = TypeVar("T")


def device() -> torch.device:
    """``EQFLOW_DEVICE``, or this process's GPU if there is one. A launcher numbers its processes."""
    default = f"cuda:{os.environ.get('LOCAL_RANK', 0)}" if torch.cuda.is_available() else "cpu"
    return resolve_device(os.environ.get("EQFLOW_DEVICE") or default)


class Team:
    """The processes of one launch. With no ``accelerator`` it is this process alone."""

    def __init__(self, accelerator: Any = None) -> None:
        self._accelerator = accelerator
        self.rank: int = accelerator.process_index if accelerator else 0
        self.size: int = accelerator.num_processes if accelerator else 1

    @classmethod
    def launched(cls, cpu: bool) -> "Team":
        """Join the processes that ``accelerate launch`` or ``torchrun`` started, if any."""
        from accelerate import Accelerator, InitProcessGroupKwargs  # slow to import

        # One process may wait while another trains a model of its own.
        patience = InitProcessGroupKwargs(timeout=timedelta(days=7))
        return cls(Accelerator(cpu=cpu, mixed_precision="no", kwargs_handlers=[patience]))

    @property
    def leads(self) -> bool:
        """Whether this is the process that writes what all have made."""
        return self.rank == 0

    def share(self, items: Sequence[T]) -> Sequence[T]:
        """This process's part of some independent work."""
        return items[self.rank :: self.size]

    def averaging(self, network: nn.Module) -> nn.Module:
        """The network, with its gradients averaged over the team."""
        if self.size == 1:
            return network
        return self._accelerator.prepare_model(network.requires_grad_(True))

    def announce(self, message: T) -> T:
        """The leader's message, once it has sent one. Every process must call this."""
        if self.size == 1:
            return message
        from accelerate.utils import broadcast_object_list

        return broadcast_object_list([message])[0]

    def wait(self) -> None:
        """Return when every process has got this far."""
        if self._accelerator:
            self._accelerator.wait_for_everyone()

    def part(self) -> None:
        """Close the connections."""
        if self._accelerator:
            self._accelerator.end_training()


ALONE = Team()
