"""The files of the store: finding, reading and writing one."""

import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from eqflow_companion.store.checks import Sample
from eqflow_companion.store.places import PACKAGE
from eqflow_companion.store.provenance import cpu_seconds
from eqflow_core import __version__
from eqflow_core.files import UnreadableFileError, read_tensors, write_tensors

Tensors = dict[str, Tensor]


class Entry(NamedTuple):
    """A result, and how it was made."""

    tensors: Tensors
    info: dict[str, Any]

    @property
    def rows(self) -> int:
        """The length of its tensors."""
        return len(next(iter(self.tensors.values())))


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

    @property
    def name(self) -> str:
        """The file's name without its hash."""
        return self.file.rpartition("-")[0]

    def is_met_by(self, entry: Entry) -> bool:
        """Whether an entry has enough rows."""
        return not self.rows or entry.rows >= self.rows


def find(request: Request, places: Sequence[tuple[Path | None, str]]) -> Entry | None:
    """The first entry with enough rows, or else the longest. A place is a folder and its label."""
    files = [(f / request.file, request.key, source) for f, source in places if f]
    if request.former:
        files += [(f / request.former[0], request.former[1], source) for f, source in places if f]
    short = []
    for entry in filter(None, (_read(*file) for file in files)):
        if request.is_met_by(entry):
            return entry
        short.append(entry)
    return max(short, key=lambda entry: entry.rows, default=None)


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
    return Entry(tensors, info | {"source": source, "path": str(path)})


def write(
    path: Path, request: Request, tensors: Tensors, seconds: float, cpu: float, old: Entry | None
) -> Entry:
    """Save a result after the rows of any ``old`` one, with its clock and processor time."""
    if old:
        tensors = {name: torch.cat([old.tensors[name], value]) for name, value in tensors.items()}
        seconds, cpu = seconds + old.info["seconds"], cpu + cpu_seconds(old.info)
    info = {"name": request.name, "key": request.key, "weights": request.is_model}
    info |= {"ships": request.ships, "release": __version__, "commit": _commit()}
    info |= {"seconds": round(seconds, 2), "cpu_seconds": round(cpu, 2)}
    write_tensors(path, "result", tensors, info)
    return Entry(tensors, info | {"source": "computed", "path": str(path)})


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
