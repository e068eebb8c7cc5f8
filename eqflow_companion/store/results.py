"""Costly results, kept under the arguments that made them."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import torch
from filelock import FileLock
from torch import Tensor

from eqflow_companion.store.checkpoint import Checkpoint
from eqflow_companion.store.checks import Checks, Sample
from eqflow_companion.store.places import PACKAGE, SHIPPED, store_folder
from eqflow_companion.store.provenance import cpu_seconds
from eqflow_companion.store.team import ALONE
from eqflow_core import __version__
from eqflow_core.files import UnreadableFileError, read_tensors, write_atomically, write_tensors
from eqflow_core.runtime import progress
from eqflow_fit.command.folders import require_writable

Tensors = dict[str, Tensor]
Entry = tuple[Tensors, dict[str, Any]]


@dataclass(frozen=True)
class Request:
    """One result, as an ``Experiment`` asks for it.

    Attributes:
        compute: Makes it. A model's takes a ``checkpoint``, and with ``rows`` it takes a row's number.
        former: The file and key of the same model in release 0.1.
    """

    file: str
    key: str
    compute: Callable[..., Tensors]
    is_model: bool = False
    ships: bool = False
    rows: int | None = None
    sample: Sample | None = None
    former: tuple[str, str] | None = None


class Store:
    """A folder of results, backed by a read-only folder of shipped ones.

    ``used`` describes, by file name, every entry that this object has handed out, except those that
    were only a step towards another. Their processor time counts as that other's.

    Given a ``fresh`` folder, it loads records from there alone. Each that it makes also goes to its own
    folder, where it takes the place of the shipped one. Every process of its ``team`` must ask for the
    same models, and all of them train.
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
        self._credits: list[float] = []  # for each result in the making, time to add to its own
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
        tensors, info = self._trained(request) if request.is_model else self._found_or_made(request)
        if request.rows:
            tensors = {name: value[: request.rows] for name, value in tensors.items()}
        if self._credits:
            cost = 0 if file in self.used else cpu_seconds(info)
            self._credits[-1] += cost - (time.process_time() - began)
        else:
            self.used[file] = self.used.get(file, info) if info["source"] == "stored" else info
            if request.sample:
                self.checks.run(Path(info["path"]), tensors, request.sample)
        return tensors

    def find(self, request: Request) -> Entry | None:
        """The first entry that has enough rows, or else the one that has most."""
        own, shipped = (self.folder, "stored"), (self.shipped, "shipped")
        # A shipped model comes first, since the shipped records were made from it.
        order = [shipped, own] if request.is_model else [own, shipped]
        order = [(self.fresh, "stored")] if self.fresh and not request.is_model else order
        places = [(f / request.file, request.key, source) for f, source in order if f]
        if request.former:
            places.append((self.folder / request.former[0], request.former[1], "stored"))
        longest = None
        for found in filter(None, (_read(*place) for place in places)):
            if _is_enough(found, request):
                return found
            longest = max(longest, found, key=_rows)
        return longest

    def _found_or_made(self, request: Request, compute: Callable | None = None) -> Entry:
        if (found := self.find(request)) and _is_enough(found, request):
            return found
        self.require_writable()
        folder = self.fresh if self.fresh and not request.is_model else self.folder
        with FileLock(self.folder / "locks" / f"{Path(request.file).stem}.lock"):
            if (found := self.find(request)) and _is_enough(found, request):
                return found
            if self._made < self._expected and not self._credits:
                self._made += 1
                print(
                    f"Result {self._made} of up to {self._expected}: {_name(request)}", flush=True
                )
            label = _name(request) if request.rows else None
            for row in progress(request.rows, label, _rows(found)) if request.rows else [None]:
                make = compute or partial(request.compute, *([row] if request.rows else []))
                found = self._extended(found, make, request, folder / request.file)
            if folder != self.folder:
                if (own := self.folder / request.file).exists():  # it may have more rows
                    own.replace(own.with_suffix(".replaced"))
                write_atomically(own, (folder / request.file).read_bytes())
        assert found
        return found

    def _trained(self, request: Request) -> Entry:
        path, team = self.folder / "checkpoints" / request.file, self.team
        if request.former and (former := path.with_name(request.former[0])).exists():
            path = former

        def lead() -> Tensors:
            team.announce(True)
            checkpoint = Checkpoint(path, processes=team.size)
            tensors = request.compute(checkpoint=checkpoint)
            self._credits[-1] += checkpoint.seconds_elsewhere
            return tensors

        def lost() -> Tensors:
            raise RuntimeError(f"Process {team.rank} cannot find {path.name}. Try again.")

        if not team.leads:
            while team.announce(False):
                request.compute(checkpoint=Checkpoint(path, writes=False))
            return self._found_or_made(request, lost)
        found = self._found_or_made(request, lead)
        if found[1]["source"] == "computed":
            Checkpoint(path).discard()
        team.announce(False)
        return found

    def _extended(self, old: Entry | None, make: Callable, request: Request, path: Path) -> Entry:
        """Compute a result, or one more row of an ``old`` one, and write it."""
        start = time.perf_counter()
        self._credits.append(-time.process_time())
        try:
            tensors = {label: value.detach().cpu() for label, value in make().items()}
        finally:
            spent = self._credits.pop() + time.process_time()
        seconds = time.perf_counter() - start
        if old:
            tensors = {name: torch.cat([old[0][name], value]) for name, value in tensors.items()}
            seconds, spent = seconds + old[1]["seconds"], spent + cpu_seconds(old[1])
        info = {"name": _name(request), "key": request.key, "weights": request.is_model}
        info |= {"ships": request.ships, "release": __version__, "commit": _commit()}
        info |= {"seconds": round(seconds, 2), "cpu_seconds": round(spent, 2)}
        write_tensors(path, "result", tensors, info)
        return tensors, info | {"source": "computed", "path": str(path)}


@cache
def _store(folder: Path, shipped: Path | None, fresh: Path | None, checks: Path | None) -> Store:
    return Store(folder, shipped, fresh, Checks(checks))


def _name(request: Request) -> str:
    return request.file.rpartition("-")[0]


def _rows(entry: Entry | None) -> int:
    return len(next(iter(entry[0].values()))) if entry else 0


def _is_enough(entry: Entry, request: Request) -> bool:
    return not request.rows or _rows(entry) >= request.rows


def _read(path: Path, key: str, source: str) -> Entry | None:
    if not path.exists():
        return None
    try:
        tensors, info = read_tensors(path, "result")
        if info["key"] != key:
            raise UnreadableFileError(f"{path} holds the result of other settings.")
    except UnreadableFileError as error:
        print(f"Remaking a stored result, because: {error}", file=sys.stderr)
        return None
    return tensors, info | {"source": source, "path": str(path)}


@cache
def _commit() -> str | None:
    """The commit of the checkout that this code runs from, if there is one."""
    if not (PACKAGE.parent / ".git").exists():
        return None
    command = ["git", "-C", str(PACKAGE), "describe", "--always", "--abbrev=12", "--dirty"]
    try:
        return subprocess.run(command, capture_output=True, text=True).stdout.strip() or None
    except OSError:
        return None
