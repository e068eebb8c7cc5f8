"""What every experiment is given."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from eqflow_companion.store.parameters import resolve
from eqflow_companion.store.profiles import Settings
from eqflow_companion.store.results import Store, Tensors
from eqflow_companion.store.team import ALONE, Team
from eqflow_core.runtime import generator, resolve_device

SHARD = 256  # images that one process makes, and stores, at a time


@dataclass(frozen=True)
class Study:
    """The settings of a run, its store, and the device and processes that it trains on."""

    settings: Settings
    store: Store
    device: torch.device
    team: Team = ALONE

    @classmethod
    def open(cls, profile: str, **knobs: object) -> "Study":
        """Start from a notebook's parameters. ``EQFLOW_DEVICE`` overrides the choice of device."""
        own_gpu = f"cuda:{os.environ.get('LOCAL_RANK', 0)}"  # a launcher numbers its processes
        device = os.environ.get("EQFLOW_DEVICE") or (
            own_gpu if torch.cuda.is_available() else "cpu"
        )
        return cls(resolve(profile, **knobs), Store.from_environment(), resolve_device(device))

    def rng(self, *purpose: int | str) -> torch.Generator:
        """A random stream of this study's seed, for one named purpose."""
        return generator(self.settings.seed, *purpose)

    def data_set(
        self, name: str, key: Mapping[str, object], count: int, make: Callable[[int, int], Tensor]
    ) -> Tensor:
        """Training images, in shards that the team divides. ``make`` takes an index and a size."""

        def shard(first: int) -> Tensor:
            size = min(SHARD, count - first)

            def compute() -> Tensors:
                return {"images": make(first // SHARD, size)}

            place = {**key, "rows": [first, size]}
            return self.store.fetch(f"images-{name}", place, compute, version=1)["images"]

        firsts = range(0, count, SHARD)
        for first in self.team.share(firsts):
            shard(first)
        self.team.wait()
        images = torch.empty(count, *shard(0).shape[1:], device=self.device)
        for first in firsts:
            images[first : first + SHARD] = shard(first)
        return images
