"""The folder of a fit's results: it holds one whole fit or says so, and loses none of the user's files."""

import hashlib
import json
import re
import shutil
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from filelock import FileLock, Timeout

from eqflow_fit.command.folders import require_output_folder, write_json

VELOCITIES, SUMMARY, MODEL = "velocities.csv", "summary.json", "model.safetensors"
REPORT, ANNDATA = "report.html", "velocities.h5ad"
PHASE, IMAGE_RATES = "phase.csv", "velocities.npy"
INCOMPLETE = "INCOMPLETE.json"
_OUTPUTS = (VELOCITIES, IMAGE_RATES, PHASE, MODEL, REPORT, ANNDATA, SUMMARY)
_PARTIAL = re.compile(r"\.[0-9a-f]{32}\.partial")
_CLOCK_SLACK = 2  # seconds, the resolution of the coarsest file systems


def check_folder(file: Path, out: Path, overwrite: bool) -> None:
    """Refuse a folder in which the results would replace the input, or earlier ones unasked."""
    require_output_folder(out, _OUTPUTS, file)
    held = [name for name in _OUTPUTS if (out / name).exists()]
    may_replace = overwrite or _read(out / INCOMPLETE)
    if held and (not may_replace or any((out / name).is_dir() for name in held)):
        remedy = "" if may_replace else ", or add --overwrite to replace them"
        raise ValueError(f"{out} already holds {', '.join(held)}. Use another --out{remedy}.")


@contextmanager
def staging(out: Path) -> Iterator[Path]:
    """A hidden folder in ``out`` to write to, which one run has at a time and none leaves behind."""
    out.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            # By default SIGTERM would end the process without cleaning up.
            earlier = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            stack.callback(signal.signal, signal.SIGTERM, earlier)
        try:
            lock = FileLock(out / ".eqflow.lock").acquire(timeout=0).lock
        except Timeout:
            raise ValueError(f"Another fit is writing to {out}. Use another --out.") from None
        stack.callback(Path(lock.lock_file).unlink, missing_ok=True)
        stack.callback(lock.release)
        for left in out.glob(".eqflow-????????/"):  # by runs that were killed
            names = (path.name for path in left.glob("*"))
            if all(name in (*_OUTPUTS, INCOMPLETE) or _PARTIAL.fullmatch(name) for name in names):
                shutil.rmtree(left, ignore_errors=True)
        yield Path(stack.enter_context(TemporaryDirectory(prefix=".eqflow-", dir=out)))


def checksums(folder: Path) -> dict[str, str]:
    """The SHA-256 of each result in a folder."""
    return {name: _checksum(folder / name) for name in _OUTPUTS if (folder / name).is_file()}


def publish(staged: Path, out: Path, files: dict[str, str]) -> list[str]:
    """Replace an earlier fit by the ``staged`` one, and say what became of files that are not ours."""
    new, notices = {**files, SUMMARY: _checksum(staged / SUMMARY)}, []
    recorded, old = _written(out), {}
    for name in (name for name in _OUTPUTS if (out / name).exists() or (out / name).is_symlink()):
        path = out / name
        if name in recorded and not path.is_symlink() and _checksum(path) in recorded[name]:
            old[name] = recorded[name]
        elif name in new or name in recorded:
            others = (path.with_stem(f"{path.stem}.kept-{n}") for n in count(1))
            kept = path.rename(next(other for other in others if not other.exists()))
            notices.append(f"{name} was not as a fit had left it, so it is kept as {kept.name}.")
        else:
            notices.append(f"{name} is not part of this fit, and was left as it is.")
    both = {name: [*old.get(name, ()), *filter(None, [new.get(name)])] for name in old | new}
    advice = "These results are not whole. Run the same eqflow fit command again."
    write_json(staged / INCOMPLETE, {"format_version": 1, "advice": advice, "files": both})

    def swap() -> None:
        if (staged / INCOMPLETE).exists():
            (staged / INCOMPLETE).replace(out / INCOMPLETE)
        for name in reversed(old):  # the summary goes first and comes last
            if name not in new or (staged / name).exists():
                (out / name).unlink(missing_ok=True)
        for name in new:
            if (staged / name).exists():
                (staged / name).replace(out / name)
        (out / INCOMPLETE).unlink(missing_ok=True)

    try:
        swap()
    except (KeyboardInterrupt, SystemExit):
        swap()  # what is left takes an instant
        raise
    return notices


def _written(out: Path) -> dict[str, list[str]]:
    """The files that fits wrote here, each with the checksums that it may have."""
    if interrupted := _read(out / INCOMPLETE):
        return dict(interrupted.get("files", {}))
    if "determined" not in (summary := _read(out / SUMMARY)):
        return {}
    if (files := summary.get("files")) is None:
        # With no record, the summary tells what was written, and was itself written last.
        names = [IMAGE_RATES if summary.get("images") else VELOCITIES, MODEL, REPORT]
        names += [name for name, key in ((PHASE, "phase"), (ANNDATA, "basis")) if summary.get(key)]
        finished = (out / SUMMARY).stat().st_mtime + _CLOCK_SLACK
        files = {
            name: _checksum(out / name) if (out / name).stat().st_mtime <= finished else ""
            for name in names
            if (out / name).is_file()
        }
    return {name: [each] for name, each in {**files, SUMMARY: _checksum(out / SUMMARY)}.items()}


def _read(path: Path) -> dict[str, Any]:
    """A JSON file in our format. Any other counts as empty."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) and content.get("format_version") == 1 else {}


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
