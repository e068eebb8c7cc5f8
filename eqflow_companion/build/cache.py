"""Executed chapters, kept so that an unchanged one need not run again."""

import hashlib
import json
import os
import shutil
import sys
from collections.abc import Iterable
from importlib.metadata import distributions
from pathlib import Path

from eqflow_companion.build.plan import Chapter
from eqflow_companion.store.places import PACKAGE, PACKAGES, store_folder
from eqflow_fit.command.folders import checksum, write_json

RECOMPUTED = "recomputed"  # a file in the store, which changes at each --recompute
_SEAL = "seal.json"
_KEPT_PER_CHAPTER = 4
_SOURCE_KINDS = {".py", ".toml", ".csv", ".safetensors", ".js", ".css"}


def _checksums(folder: Path, files: Iterable[Path]) -> dict[str, str]:
    return {
        file.relative_to(folder).as_posix(): checksum(file)
        for file in sorted(files)
        if file.is_file() and file.name != _SEAL
    }


class ChapterCache:
    """Folders of outputs, named after the notebook, its parameters and all code that it can run."""

    def __init__(self, folder: Path, plain: bool = True) -> None:
        self.folder = folder
        code = [f for top in PACKAGES for f in top.rglob("*") if f.suffix in _SOURCE_KINDS]
        installed = sorted(f"{found.name} {found.version}" for found in distributions())
        mark, retrains = store_folder() / RECOMPUTED, os.environ.get("EQFLOW_RETRAIN") == "1"
        self._context = [
            _checksums(PACKAGE.parent, code),
            installed,
            sys.version,
            os.environ.get("EQFLOW_DEVICE", ""),
            str(store_folder()) if retrains else "",
            mark.read_text("utf-8") if plain and mark.exists() else "",
        ]

    def place(self, chapter: Chapter) -> Path:
        """The folder for this chapter's outputs."""
        inputs = [self._context, chapter.path.read_text("utf-8"), chapter.parameters]
        if data := chapter.parameters.get("data"):
            inputs.append(checksum(Path(data)))
        fingerprint = hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()
        return self.folder / chapter.name / fingerprint[:16]

    @staticmethod
    def is_intact(place: Path) -> bool:
        """Whether the chapter ran to its end, and its outputs are still as it left them."""
        try:
            return json.loads((place / _SEAL).read_bytes()) == _checksums(place, place.rglob("*"))
        except (OSError, ValueError):
            return False

    @staticmethod
    def seal(place: Path) -> None:
        """Mark the outputs as complete, and drop this chapter's oldest."""
        write_json(place / _SEAL, _checksums(place, place.rglob("*")))
        by_age = sorted(place.parent.iterdir(), key=lambda folder: folder.stat().st_mtime)
        for old in set(by_age[:-_KEPT_PER_CHAPTER]) - {place}:
            shutil.rmtree(old)
