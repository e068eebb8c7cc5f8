"""Costly results, kept under the arguments that made them."""

import os
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

from filelock import FileLock

from eqflow_companion.store import entries
from eqflow_companion.store.checks import Checks
from eqflow_companion.store.entries import Entry, Request, Tensors
from eqflow_companion.store.places import SHIPPED, store_folder
from eqflow_companion.store.provenance import cpu_seconds
from eqflow_companion.store.team import ALONE
from eqflow_companion.store.training import train_as_team
from eqflow_core.files import write_atomically
from eqflow_core.runtime import progress
from eqflow_fit.command.folders import require_writable


class Store:
    """A folder of results, backed by a read-only folder of shipped ones.

    ``used`` describes, by file name, every entry that this object has handed out, except those that
    were only a step towards another. Their processor time counts as that other's.

    Given a ``fresh`` folder, it loads everything but models from there alone. What it makes there is
    copied to ``folder``, where it takes the place of the shipped entry.
    """

    def __init__(
        self,
        folder: Path,
        shipped: Path | None = None,
        fresh: Path | None = None,
        checks: Checks | None = None,
    ) -> None:
        self.folder, self.shipped, self.fresh = folder, shipped, fresh
        self.checks, self.team = checks or Checks(), ALONE
        self.used: dict[str, dict[str, Any]] = {}
        self._credits: list[float] = []  # processor time to add to each result being made
        self._made = self._expected = 0

    def count_from_here(self, expected: int) -> None:
        """Announce each result that is computed from now on, as one of so many."""
        self._made, self._expected = 0, expected

    @staticmethod
    def current() -> "Store":
        """The user's store. ``EQFLOW_STORE`` moves it, and ``EQFLOW_RETRAIN`` hides the shipped."""
        shipped = None if os.environ.get("EQFLOW_RETRAIN") == "1" else SHIPPED
        of_a_build = (os.environ.get(f"EQFLOW_{name}") for name in ("FRESH", "CHECKS"))
        return _store(store_folder(), shipped, *(Path(p) if p else None for p in of_a_build))

    def require_writable(self) -> None:
        """Make the folder, and fail if it is read-only or full."""
        require_writable(self.folder / "locks", "Set EQFLOW_STORE to another folder.")

    def fetch(self, request: Request) -> Tensors:
        """The stored result. What is missing or damaged is computed first."""
        began, file = time.process_time(), request.file
        if request.is_model:
            entry = train_as_team(self.team, request, self.folder, self._find_or_make, self._credit)
        else:
            entry = self._find_or_make(request)
        tensors, info = entry
        if request.rows:
            tensors = {name: value[: request.rows] for name, value in tensors.items()}
        if self._credits:
            cost = 0 if file in self.used else cpu_seconds(info)
            self._credit(cost - (time.process_time() - began))
        else:
            self.used[file] = self.used.get(file, info) if info["source"] == "stored" else info
            if request.sample:
                self.checks.run(Path(info["path"]), tensors, request.sample)
        return tensors

    def find(self, request: Request) -> Entry | None:
        """The stored entry, which may have too few rows."""
        if request.is_model:  # a shipped model comes first, since the shipped results came from it
            places = [(self.shipped, "shipped"), (self.folder, "stored")]
        elif self.fresh:
            places = [(self.fresh, "stored")]
        else:
            places = [(self.folder, "stored"), (self.shipped, "shipped")]
        return entries.find(request, places)

    def _find_or_make(self, request: Request) -> Entry:
        if (found := self.find(request)) and request.is_met_by(found):
            return found
        self.require_writable()
        usual = self.folder / request.file
        path = self.fresh / request.file if self.fresh and not request.is_model else usual
        with FileLock(self.folder / "locks" / f"{path.stem}.lock"):
            if (found := self.find(request)) and request.is_met_by(found):
                return found
            if self._made < self._expected and not self._credits:
                self._made += 1
                print(f"Result {self._made} of up to {self._expected}: {request.name}", flush=True)
            if request.rows:
                for row in progress(request.rows, request.name, found.rows if found else 0):
                    found = self._make(request, partial(request.compute, row), path, found)
            else:
                found = self._make(request, request.compute, path, None)
            if path != usual:
                if usual.exists():  # it may have more rows
                    usual.replace(usual.with_suffix(".replaced"))
                write_atomically(usual, path.read_bytes())
        assert found
        return found

    def _make(self, request: Request, compute: Callable, path: Path, old: Entry | None) -> Entry:
        """Compute a result, or one more row of an ``old`` one, and write it."""
        start = time.perf_counter()
        self._credits.append(-time.process_time())
        try:
            tensors = {name: value.detach().cpu() for name, value in compute().items()}
        finally:
            spent = self._credits.pop() + time.process_time()
        return entries.write(path, request, tensors, time.perf_counter() - start, spent, old)

    def _credit(self, seconds: float) -> None:
        self._credits[-1] += seconds


@cache
def _store(folder: Path, shipped: Path | None, fresh: Path | None, checks: Path | None) -> Store:
    return Store(folder, shipped, fresh, Checks(checks))
