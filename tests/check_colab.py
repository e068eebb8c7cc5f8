"""Run every notebook at the smoke profile on Colab's versions, with none of the book's own tools.

    python tests/check_colab.py [FOLDER]

It installs those versions into the folder from the package index, so `make test` does not run it.
"""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient

from eqflow_companion.build.plan import notebooks

PINS = ["ipykernel==6.17.1", "ipython==7.34.0", "ipywidgets==7.7.1", "jupyter-client<8"]
PINS += [
    "matplotlib-inline==0.1.7",
    "notebook<7",
    "numpy==2.0.2",
    "pandas==2.2.2",
    "traitlets==5.7.1",
]
PRELUDE = """
import sys, ipywidgets
assert ipywidgets.__version__.startswith("7.7")
sys.modules |= dict.fromkeys(["papermill", "docutils", "jupyter_book", "matio", "rdata", "flowio"])
"""

if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        folder = Path(sys.argv[1] if sys.argv[1:] else scratch).resolve()
        if not (folder / "ipywidgets").exists():
            subprocess.run(
                [sys.executable, "-m", "pip", "install", "-t", folder, *PINS], check=True
            )
        for name, path in notebooks().items():
            notebook = nbformat.read(path, 4)
            for cell in notebook.cells:
                cell.source = cell.source.replace('profile = "laptop"', 'profile = "smoke"')
            notebook.cells.insert(0, nbformat.v4.new_code_cell(PRELUDE))
            NotebookClient(notebook).execute(
                env=os.environ | {"PYTHONPATH": str(folder)}, cwd=scratch
            )
            print(f"{name} runs", flush=True)
