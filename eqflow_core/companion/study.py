"""What every experiment is given."""

import os
from dataclasses import dataclass

import torch

from eqflow_core._runtime import generator, resolve_device
from eqflow_core.companion.parameters import resolve
from eqflow_core.companion.profiles import Settings
from eqflow_core.companion.store import Store


@dataclass(frozen=True)
class Study:
    """The settings of a run, its store, and the device that it trains on."""

    settings: Settings
    store: Store
    device: torch.device

    @classmethod
    def open(cls, profile: str, **knobs: object) -> "Study":
        """Start from a notebook's parameters. ``EQFLOW_DEVICE`` overrides the choice of device."""
        device = os.environ.get("EQFLOW_DEVICE") or ("cuda" if torch.cuda.is_available() else "cpu")
        return cls(resolve(profile, **knobs), Store.from_environment(), resolve_device(device))

    def rng(self, *purpose: int | str) -> torch.Generator:
        """A random stream of this study's seed, for one named purpose."""
        return generator(self.settings.seed, *purpose)
