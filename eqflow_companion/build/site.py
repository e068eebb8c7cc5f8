"""Turn executed chapters into HTML with Jupyter Book."""

import os
import shutil
import subprocess
from pathlib import Path

import nbformat
import yaml

from eqflow_companion.build.plan import Chapter, Plan
from eqflow_companion.build.workers import python


def render(plan: Plan, executed: dict[str, Path], records: Path, stage: Path) -> Path:
    """Build in the new folder ``stage`` with warnings as errors, and return the HTML folder.

    Arguments:
        plan: The request.
        executed: The executed notebooks by name. Other chapters become short notices.
        records: The folder of the chapters' records, for the generated tables.
        stage: Where to work.
    """
    shutil.copytree(plan.sources / "book", stage / "book")
    shutil.copyfile(plan.sources / "_toc.yml", stage / "_toc.yml")
    config = yaml.safe_load((plan.sources / "_config.yml").read_text("utf-8"))
    config["execute"] = {"execute_notebooks": "off"}  # papermill has just run them
    (stage / "_config.yml").write_text(yaml.safe_dump(config), "utf-8")
    (stage / "notebooks").mkdir()
    for chapter in plan.chapters:
        notebook = _tidy(executed[chapter.name]) if chapter.name in executed else _notice(chapter)
        nbformat.write(notebook, stage / "notebooks" / chapter.path.name)

    jupyter_book = python("from jupyter_book.cli.main import main; main()")
    finished = subprocess.run(
        [*jupyter_book, "build", ".", "--warningiserror", "--keep-going", "--quiet"],
        cwd=stage,
        env=os.environ | {"EQFLOW_RECORDS": str(records), "PYTHONUTF8": "1", "NO_COLOR": "1"},
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    html = stage / "_build" / "html"
    if finished.returncode or not (html / "index.html").exists():
        log = finished.stderr.split("Traceback (most recent call last)")[0] or finished.stderr
        raise RuntimeError(
            f"Jupyter Book failed. Any earlier book is untouched.\n{log.strip() or finished.stdout}"
        )
    return html


def _tidy(path: Path) -> nbformat.NotebookNode:
    """Drop papermill's traces, which hold local paths, the progress bars and the unused PNGs."""
    notebook = nbformat.read(path, 4)
    notebook.metadata.pop("papermill", None)
    for cell in notebook.cells:
        if "injected-parameters" in cell.metadata.get("tags", []):
            cell.metadata["tags"].append("remove-cell")
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
            for data in (output.get("data", {}) for output in cell.outputs):
                if "text/html" in data:
                    data.pop("image/png", None)
    return notebook


def _notice(chapter: Chapter) -> nbformat.NotebookNode:
    notebook = nbformat.read(chapter.path, 4)
    title = notebook.cells[0].source.splitlines()[0]
    text = f"{title}\n\nThis chapter was left out by `--only`. Run `eqflow book` to include it."
    notebook.cells = [nbformat.v4.new_markdown_cell(text)]
    return notebook
