"""Costly results, kept under the settings that made them."""

import hashlib
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from filelock import FileLock
from platformdirs import user_cache_path
from torch import Tensor

from eqflow_companion.store.checkpoint import Checkpoint
from eqflow_companion.store.checks import Checks, Sample
from eqflow_companion.store.costs import cpu_seconds
from eqflow_companion.store.places import PACKAGE, SHIPPED
from eqflow_companion.store.profiles import as_plain
from eqflow_companion.store.team import ALONE, Team
from eqflow_core import __version__
from eqflow_core.files import UnreadableFileError, read_tensors, write_tensors
from eqflow_fit.command.folders import require_writable

Tensors = dict[str, Tensor]
Info = dict[str, Any]
Entry = tuple[Tensors, Info]


class Store:
    """A folder of results, backed by a read-only folder of shipped ones.

    ``used`` describes, by file name, every entry that this object has handed out, except those that
    were only a step towards another. Their processor time counts as that other's.

    Given a ``fresh`` folder, it takes only models from the other two, and keeps all else there.
    """

    def __init__(
        self,
        folder: Path,
        shipped: Path | None = None,
        fresh: Path | None = None,
        checks: Checks | None = None,
    ) -> None:
        self.folder, self.shipped, self.fresh = folder, shipped, fresh
        self.checks = checks or Checks()
        self.used: dict[str, dict[str, Any]] = {}
        self._credits: list[float] = []  # for each result in the making, time to add to its own

    @classmethod
    def from_environment(cls) -> "Store":
        """The user's store. ``EQFLOW_STORE`` moves it, and ``EQFLOW_RETRAIN`` hides the shipped."""
        folder = Path(os.environ.get("EQFLOW_STORE") or user_cache_path("eqflow")).expanduser()
        shipped = None if os.environ.get("EQFLOW_RETRAIN") == "1" else SHIPPED
        fresh, shared = (
            os.environ.get(f"EQFLOW_{name}") for name in ("FRESH", "CHECKS")
        )  # a build's
        checks = Checks(Path(shared) if shared else None)
        return cls(folder, shipped, Path(fresh) if fresh else None, checks)

    def require_writable(self) -> None:
        """Make the folder, and fail if it is read-only or full."""
        require_writable(self.folder / "locks", "Set EQFLOW_STORE to another folder.")

    def fetch(
        self,
        name: str,
        settings: Mapping[str, object],
        compute: Callable[[], Tensors],
        *,
        version: int,
        weights: bool = False,
        ships: bool = False,
        sample: Sample | None = None,
    ) -> Tensors:
        """The stored result, computed first if it is missing or damaged.

        Arguments:
            name: What the result is.
            settings: All that it depends on. Name a model that it uses by the model's digest.
            compute: Makes the result.
            version: The recipe's version. Raise it when a change to the code changes the result.
            weights: Whether this is a trained model.
            ships: Whether a measurement is costly enough to ship, as every model does.
            sample: Computes a small part of it again. Every kind that ships needs one.
        """
        key, file = _identify(name, settings, version)
        fresh = None if weights else self.fresh
        began, path = time.process_time(), (fresh or self.folder) / file
        found = _read(self.shipped / file, key, "shipped") if self.shipped and not fresh else None
        if not found:
            self.require_writable()
            info = {"name": name, "key": key, "weights": weights, "ships": weights or ships}
            with FileLock(self.folder / "locks" / f"{path.stem}.lock"):
                found = _read(path, key, "stored") or self._compute(path, compute, info)
        tensors, info = found
        if self._credits:
            cost = 0 if file in self.used else cpu_seconds(info)
            self._credits[-1] += cost - (time.process_time() - began)
        else:
            self.used.setdefault(file, info)
            if sample:
                self.checks.run(Path(str(info["path"])), tensors, sample)
        return tensors

    def trained(
        self,
        name: str,
        settings: Mapping[str, object],
        train: Callable[[Checkpoint], Tensors],
        *,
        version: int,
        team: Team = ALONE,
    ) -> Tensors:
        """:meth:`fetch` for a model, whose training resumes if it was killed.

        Every process of ``team`` must call this, and all of them train.
        """
        path = self.folder / "checkpoints" / _identify(name, settings, version)[1]

        def lead() -> Tensors:
            team.announce(True)
            return train(Checkpoint(path))

        def lost() -> Tensors:
            raise RuntimeError(
                f"Process {team.rank} cannot find {name} in {self.folder}. Try again."
            )

        if not team.leads:
            while team.announce(False):
                train(Checkpoint(path, writes=False))
            return self.fetch(name, settings, lost, version=version)
        tensors = self.fetch(name, settings, lead, version=version, weights=True)
        path.unlink(missing_ok=True)
        team.announce(False)
        return tensors

    def _compute(self, path: Path, compute: Callable[[], Tensors], info: Info) -> Entry:
        start = time.perf_counter()
        self._credits.append(-time.process_time())
        try:
            tensors = {label: value.detach().cpu() for label, value in compute().items()}
        finally:
            spent = self._credits.pop() + time.process_time()
        info |= {"seconds": round(time.perf_counter() - start, 2), "cpu_seconds": round(spent, 2)}
        info |= {"release": __version__, "commit": _commit()}
        write_tensors(path, "result", tensors, info)
        return tensors, info | {"source": "computed", "path": str(path)}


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


def _identify(name: str, settings: Mapping[str, object], version: int) -> tuple[str, str]:
    """An entry's key and file name."""
    key = json.dumps([name, version, settings], sort_keys=True, default=as_plain)
    return key, f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.safetensors"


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
