"""The folder of a fit's results: it holds one complete fit or is marked as incomplete."""

import json
import re
import shutil
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import FileLock, Timeout

from eqflow_fit.command.folders import checksum, publish, publish_file, require_output_folder

VELOCITIES, SUMMARY, MODEL = "velocities.csv", "summary.json", "model.safetensors"
REPORT, ANNDATA = "report.html", "velocities.h5ad"
PHASE, IMAGE_RATES = "phase.csv", "velocities.npy"
INCOMPLETE, RECORD = "INCOMPLETE.json", ".eqflow-fit.json"
_OUTPUTS = (VELOCITIES, IMAGE_RATES, PHASE, MODEL, REPORT, ANNDATA, SUMMARY)
_PARTIAL = re.compile(r"\.[0-9a-f]{32}\.partial")


def check_folder(file: Path, out: Path, overwrite: bool) -> None:
    """Refuse a folder in which the results would replace the input, or earlier ones unasked."""
    require_output_folder(out, _OUTPUTS, file)
    held = [name for name in _OUTPUTS if (out / name).exists()]
    may_replace = overwrite or (out / INCOMPLETE).exists()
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
    return {name: checksum(folder / name) for name in _OUTPUTS if (folder / name).is_file()}


def replace_fit(staged: Path, out: Path) -> list[str]:
    """Replace an earlier fit by the ``staged`` one, and say what became of files that are not ours."""
    made = checksums(staged)
    advice = "These results are incomplete. Run the same eqflow fit command again."
    content = json.dumps({"format_version": 1, "advice": advice}).encode()
    try:
        notices = publish_file(content, out / INCOMPLETE, out / RECORD)
        notices += publish(staged, _OUTPUTS, out, out / RECORD)
    finally:
        if len(checksums(staged)) in (0, len(made)):  # the folder has all of the new fit, or none
            publish(staged, [INCOMPLETE], out, out / RECORD)
    left = [name for name in _OUTPUTS if name not in made and (out / name).exists()]
    return notices + [f"{name} is not part of this fit, and was left as it is." for name in left]
