"""The folders that commands write to. A file is replaced only if it is provably ours and unchanged."""

import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile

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


def checksum(path: Path) -> str:
    """The SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def publish(staged: Path, names: Iterable[str], out: Path, record: Path) -> list[str]:
    """Make the files and folders of some ``names`` in ``out`` what they are in ``staged``.

    ``record`` holds the checksum of each file that the command has written. Any other file that is in
    the way is renamed, and the rest stay. Returns a notice for each that was renamed.
    """
    names, old = set(names), _recorded(record)
    tops = [staged / name for name in sorted(names)]
    files = [path for top in tops for path in (top, *top.rglob("*")) if path.is_file()]
    new = {file.relative_to(staged).as_posix(): [checksum(file)] for file in files}
    others = {name: sums for name, sums in old.items() if name.split("/")[0] not in names}
    # If the process is killed below, the next must recognise both versions.
    both = {name: old.get(name, []) + new.get(name, []) for name in old | new}
    write_json(record, {"format_version": 1, "files": both})
    notices = []

    def move() -> None:
        for name in (name for name in both if name not in others):
            source, target = staged / name, out / name
            is_file = target.is_file() and not target.is_symlink()
            is_ours = is_file and checksum(target) in both[name]
            if name in new and source.exists():
                if not is_ours and (target.exists() or target.is_symlink()):
                    notices.append(set_aside(target))
                target.parent.mkdir(parents=True, exist_ok=True)
                source.replace(target)
            elif name not in new and is_ours:
                target.unlink()
                with suppress(OSError):
                    target.parent.rmdir()
        write_json(record, {"format_version": 1, "files": new | others})

    try:
        move()
    except (KeyboardInterrupt, SystemExit):
        move()  # what is left takes an instant
        raise
    return notices


def publish_file(content: bytes, target: Path, record: Path) -> list[str]:
    """:func:`publish` one file."""
    with TemporaryDirectory(prefix=".eqflow-", dir=target.parent) as staged:
        write_atomically(Path(staged, target.name), content)
        return publish(Path(staged), [target.name], target.parent, record)


def set_aside(path: Path) -> str:
    """Rename a file that is not ours, and say so."""
    names = (path.with_stem(f"{path.stem}.kept-{number}") for number in count(1))
    kept = path.rename(next(name for name in names if not (name.exists() or name.is_symlink())))
    return f"{path.name} is not as eqflow wrote it, so it is kept as {kept.name}."


def _recorded(record: Path) -> dict[str, list[str]]:
    """The checksums that each file may have. A missing or damaged record proves nothing."""
    try:
        files = json.loads(record.read_bytes())["files"]
        return {name: list(sums) for name, sums in files.items()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}
