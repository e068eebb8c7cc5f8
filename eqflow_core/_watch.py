"""Let a caller follow, and interrupt, long work that runs in its own thread."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol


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
