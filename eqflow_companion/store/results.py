"""Costly results, kept under the settings that made them."""

import hashlib
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from filelock import FileLock
from platformdirs import user_cache_path
from torch import Tensor

from eqflow_companion.store.checkpoint import Checkpoint
from eqflow_companion.store.places import PACKAGE, SHIPPED
from eqflow_companion.store.profiles import as_plain
from eqflow_companion.store.team import ALONE, Team
from eqflow_core import __version__
from eqflow_core._files import UnreadableFileError, read_tensors, require_writable, write_tensors

Tensors = dict[str, Tensor]


class Store:
    """A folder of results, backed by a read-only folder of shipped ones.

    ``used`` describes every entry that this object has handed out, by file name.
    """

    def __init__(self, folder: Path, shipped: Path | None = None) -> None:
        self.folder, self.shipped = folder, shipped
        self.used: dict[str, dict[str, Any]] = {}

    @classmethod
    def from_environment(cls) -> "Store":
        """The user's store. ``EQFLOW_STORE`` moves it, and ``EQFLOW_RETRAIN`` hides the shipped."""
        folder = Path(os.environ.get("EQFLOW_STORE") or user_cache_path("eqflow")).expanduser()
        return cls(folder, None if os.environ.get("EQFLOW_RETRAIN") == "1" else SHIPPED)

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
    ) -> Tensors:
        """The stored result, computed first if it is missing or damaged.

        Arguments:
            name: What the result is.
            settings: All that it depends on. Name a model that it uses by the model's digest.
            compute: Makes the result.
            version: The recipe's version. Raise it when a change to the code changes the result.
            weights: Whether this is a trained model, which may ship, or a measurement.
        """
        key, file = _identify(name, settings, version)
        if self.shipped and (found := self._read(self.shipped / file, key, "shipped")):
            return found
        path = self.folder / file
        self.require_writable()
        with FileLock(self.folder / "locks" / f"{path.stem}.lock"):
            if found := self._read(path, key, "stored"):
                return found
            start = time.perf_counter()
            tensors = {label: value.detach().cpu() for label, value in compute().items()}
            seconds = round(time.perf_counter() - start, 2)
            info = {"name": name, "key": key, "weights": weights, "seconds": seconds}
            info |= {"release": __version__, "commit": _commit()}
            write_tensors(path, "result", tensors, info)
        self.used[file] = info | {"source": "computed", "path": str(path)}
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

    def _read(self, path: Path, key: str, source: str) -> Tensors | None:
        if not path.exists():
            return None
        try:
            tensors, info = read_tensors(path, "result")
            if info["key"] != key:
                raise UnreadableFileError(f"{path} holds the result of other settings.")
        except UnreadableFileError as error:
            print(f"Remaking a stored result, because: {error}", file=sys.stderr)
            return None
        self.used.setdefault(path.name, info | {"source": source, "path": str(path)})
        return tensors


def _identify(name: str, settings: Mapping[str, object], version: int) -> tuple[str, str]:
    """An entry's key and file name."""
    key = json.dumps([name, version, settings], sort_keys=True, default=as_plain)
    return key, f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.safetensors"


def _commit() -> str | None:
    """The commit of the checkout that this code runs from, if there is one."""
    if not (PACKAGE.parent / ".git").exists():
        return None
    command = ["git", "-C", str(PACKAGE), "describe", "--always", "--abbrev=12", "--dirty"]
    try:
        return subprocess.run(command, capture_output=True, text=True).stdout.strip() or None
    except OSError:
        return None
