"""Inputs, seeds, devices and progress bars, shared by all the maths packages."""

import hashlib
import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache, partial
from typing import Protocol

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

Field = Callable[[Tensor], Tensor]
Device = str | torch.device
Values = Tensor | np.ndarray


def as_tensor(values: Values) -> Tensor:
    """A tensor as it is, or a copy of an array, which may be read-only or reversed."""
    return values if isinstance(values, Tensor) else torch.from_numpy(np.array(values))


def as_floats(values: Values, name: str = "x", shape: str = "...") -> Tensor:
    """``values`` as a tensor, with integers made floats. It reads no entry, so it suits hot loops.

    In a ``shape`` such as ``"..., 2, h, h"`` a number is a size, and equal letters are equal sizes.
    """
    x = as_tensor(values)
    if not _fits(x.shape, shape):
        raise ValueError(f"{name} must have shape ({shape}), not {tuple(x.shape)}.")
    return x if x.is_floating_point() else x * 1.0


@lru_cache
def _fits(sizes: tuple[int, ...], shape: str) -> bool:
    axes = [axis for axis in shape.split(", ") if axis != "..."]
    pairs = list(zip(reversed(axes), reversed(sizes), strict=False))
    wanted = {axis: int(axis) if axis.isdigit() else size for axis, size in pairs}
    enough = len(sizes) >= len(axes) if "..." in shape else len(sizes) == len(axes)
    return enough and all(wanted[axis] == size for axis, size in pairs)


def as_data(values: Values, name: str, shape: str = "...", limit: float = math.inf) -> Tensor:
    """:func:`as_floats`, for data that must also be finite and no larger than ``limit``."""
    x = as_floats(values, name, shape)
    if not x.numel():
        raise ValueError(f"{name} is empty, with shape {tuple(x.shape)}. Give it some values.")
    low, high = map(float, x.detach().aminmax())  # NaN spreads to both, and nothing is copied
    if not math.isfinite(low + high):
        first = (~x.isfinite()).nonzero()[0].tolist()
        raise ValueError(
            f"{name} has NaN or infinity, first at {first}. Drop or fill those values."
        )
    if max(-low, high) > 1.01 * limit:  # resampling overshoots a little
        raise ValueError(
            f"{name} must lie in [-{limit}, {limit}], but spans [{low:.3g}, {high:.3g}]. Rescale it."
        )
    return x


def derive_seed(*labels: int | str) -> int:
    """A seed for one named use, so that two uses never share a random stream.

    Example:
        >>> derive_seed(np.int64(2), "noise") == derive_seed(2.0, "noise") == derive_seed(2, "noise")
        True
    """
    text = repr(tuple(map(_plain, labels)))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:7], "big")


def _plain(label: object) -> object:
    """Equal labels are spelled alike, whatever their types."""
    if isinstance(label, np.generic | np.ndarray | Tensor):
        label = label.tolist()
    return int(label) if isinstance(label, float) and label.is_integer() else label


def generator(*labels: int | str) -> torch.Generator:
    """A CPU generator. Drawing on the CPU gives every device the same numbers."""
    return torch.Generator().manual_seed(derive_seed(*labels))


@contextmanager
def seeded(*labels: int | str) -> Iterator[None]:
    """Seed the layers built inside, and leave the caller's random state as it was."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(derive_seed(*labels))
        yield


def noise_like(x: Tensor, rng: torch.Generator) -> Tensor:
    """Standard normal noise with the shape, type and device of ``x``."""
    return torch.randn(x.shape, generator=rng, dtype=x.dtype).to(x.device)


def keep_freed_memory() -> None:
    """Stop glibc from returning a step's temporaries to the system, only to fault them in again.

    Freeing one large block raises its thresholds for good. Other allocators ignore this.
    """
    torch.empty(31 * 2**20, dtype=torch.uint8)


class Watcher(Protocol):
    """Hears from every long loop. Raising an exception ends the work."""

    def on_step(self, label: str | None, done: int, total: int) -> None:
        """A loop is about to take a step. Inner loops have no label."""

    def on_loss(self, loss: float) -> None:
        """A training step ended with this loss."""


WATCHER: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """Send this thread's progress to ``watcher``, in place of a bar on the terminal."""
    token = WATCHER.set(watcher)
    try:
        yield
    finally:
        WATCHER.reset(token)


def progress(total: int, label: str | None, start: int = 0) -> Iterator[int]:
    """Count to ``total``, with a bar once the work has taken a while. No label, no bar."""
    if watcher := WATCHER.get():
        for done in range(start, total):
            watcher.on_step(label, done, total)
            yield done
        return
    live = sys.stderr.isatty() or "JPY_SESSION_NAME" in os.environ
    interval = 0.2 if live else 5.0  # logs keep every redraw
    bar = partial(tqdm, disable=label is None, delay=2, mininterval=interval)
    yield from bar(range(start, total), label, total, initial=start)
