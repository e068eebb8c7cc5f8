"""Run one notebook with papermill."""

import logging
import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import CellTimeoutError, DeadKernelError
from papermill.engines import NBClientEngine, NotebookExecutionManager, papermill_engines

from eqflow_companion.build.plan import Chapter
from eqflow_companion.build.workers import python


class _ThisPython(AsyncKernelManager):
    """Starts this environment's Python, whatever kernels the user has registered."""

    @property
    def kernel_spec(self) -> KernelSpec:
        command = python("from ipykernel.kernelapp import launch_new_instance as run; run()")
        options = ["-f", "{connection_file}", "--log-level=CRITICAL"]
        return KernelSpec(argv=command + options, language="python")


class _SavesOnce(NBClientEngine):
    """Writes the notebook when it ends or fails, and not its megabytes of pictures at every cell."""

    @classmethod
    def execute_managed_notebook(cls, run: NotebookExecutionManager, *args: Any, **kw: Any) -> None:
        path, run.output_path = run.output_path, None
        try:
            super().execute_managed_notebook(run, *args, **kw)
        finally:
            run.output_path = path


def execute(chapter: Chapter, output: Path, cell_seconds: int) -> None:
    """Run a chapter into ``output``, passing on its progress.

    Raises:
        RuntimeError: Naming the notebook and the cell, if one fails, overruns or kills the kernel.
    """
    logging.getLogger("papermill").setLevel(logging.CRITICAL)  # its failures are reported below
    papermill_engines.register("eqflow", _SavesOnce)
    try:
        with TemporaryDirectory() as empty:
            papermill.execute_notebook(
                chapter.path,
                output,
                chapter.parameters,
                engine_name="eqflow",
                kernel_name="python3",
                kernel_manager_class=_ThisPython,
                execution_timeout=cell_seconds,
                progress_bar=False,
                stderr_file=sys.stderr,
                cwd=empty,
            )
    except papermill.PapermillExecutionError as error:
        cause = re.sub(r"\x1b\[[0-9;]*m", "", f"{error.ename}: {error.evalue}")
    except CellTimeoutError:
        cause = f"It ran past this profile's limit of {cell_seconds} s for one cell."
    except DeadKernelError:
        cause = "The kernel died, most often for lack of memory."
    else:
        return
    raise RuntimeError(_report(chapter, output, cause))


def _report(chapter: Chapter, output: Path, cause: str) -> str:
    added = {"injected-parameters", "papermill-error-cell-tag"}
    cells = [
        c for c in nbformat.read(output, 4).cells if added.isdisjoint(c.metadata.get("tags", []))
    ]
    states = [cell.metadata.get("papermill", {}).get("status") for cell in cells]
    index = next((i for i, state in enumerate(states) if state != "completed"), len(cells) - 1)
    opening = "\n".join(f"    {line}" for line in cells[index].source.splitlines()[:4])
    return (
        f"{chapter.name} failed in cell {index + 1} (counting text cells too):\n{opening}\n"
        f"{cause}\nThe notebook as far as it ran is {output}. Any earlier book is untouched."
    )
