"""Checks on the folders that commands write to."""

import json
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryFile

from eqflow_core.files import write_atomically


def require_output_folder(out: Path, names: Iterable[str] = (), source: Path | None = None) -> None:
    """Refuse an ``--out`` that is a file, or in which one of ``names`` is the input itself."""
    if out.exists() and not out.is_dir():
        raise ValueError(f"{out} is a file. Give --out a folder.")
    held = [out / name for name in names if (out / name).exists()]
    if source and source.exists() and any(map(source.samefile, held)):
        raise ValueError(f"The results would replace the input, {source}. Use another --out.")


def require_writable(folder: Path, remedy: str) -> None:
    """Make a folder, and fail now, not after long work, if it cannot take a file."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"\0")
    except OSError as error:
        raise OSError(f"Cannot write to {folder} ({error.strerror}). {remedy}") from None


def write_json(path: Path, content: object) -> None:
    """Write strict JSON atomically."""
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    write_atomically(path, f"{text}\n".encode())
