"""Put a finished book in place, and remove only what an earlier build wrote."""

import hashlib
import json
from contextlib import suppress
from itertools import count
from pathlib import Path

from eqflow_fit.command.folders import write_json

Written = dict[str, list[str]]  # for each file, the checksums that a build has given it


def _checksum(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()


def publish(stage: Path, names: tuple[str, ...], out: Path, record: Path) -> None:
    """Move the files under some ``names`` from ``stage`` to ``out``, and list them in ``record``.

    A file that the user added stays. One that they changed, or that is in the way, is renamed.
    """
    files = [f for name in names for f in (stage / name, *(stage / name).rglob("*")) if f.is_file()]
    new = {file.relative_to(stage).as_posix(): [_checksum(file)] for file in files}
    old: Written
    try:
        old = json.loads(record.read_bytes())["files"]
    except (FileNotFoundError, ValueError):  # release 0.1 kept no list, and replaced these
        old = {name: [_checksum(out / name)] for name in new if (out / name).is_file()}
    # If the build is killed below, the next must know both versions as its own.
    both = {name: old.get(name, []) + new.get(name, []) for name in old | new}
    write_json(record, {"format_version": 1, "files": both})
    apart = {name: each for name, each in old.items() if name.split("/")[0] not in names}
    for name, checksums in both.items():
        target = out / name
        is_ours = target.is_file() and _checksum(target) in checksums
        if name in new:
            if target.exists() and not is_ours:
                _set_aside(target)
            target.parent.mkdir(parents=True, exist_ok=True)
            (stage / name).replace(target)
        elif is_ours and name not in apart:
            target.unlink()
            with suppress(OSError):
                target.parent.rmdir()
    write_json(record, {"format_version": 1, "files": new | apart})


def _set_aside(file: Path) -> None:
    names = (file.with_stem(f"{file.stem}.kept-{number}") for number in count(1))
    kept = file.rename(next(name for name in names if not name.exists()))
    print(f"{file} is not as a build wrote it, so it is kept as {kept.name}.")
