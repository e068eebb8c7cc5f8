"""What the API page promises."""

import ast
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from textwrap import dedent

import nbformat
import pytest
import torch

from eqflow_core import dynamics, flow, score, training
from eqflow_core.metrics import similarity
from eqflow_core.runtime import seeded

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "book/api.md"
WITHOUT_THE_REST = """
import importlib, pkgutil, sys
for name in ("eqflow_companion PIL diffusers filelock jinja2 matplotlib numba pandas "
             "platformdirs threadpoolctl").split():
    sys.modules[name] = None
import eqflow_core
for module in pkgutil.walk_packages(eqflow_core.__path__, "eqflow_core."):
    importlib.import_module(module.name)
print(len(eqflow_core.data.ring(300)))
"""


def test_the_core_runs_on_torch_numpy_scipy_safetensors_and_tqdm():
    assert subprocess.check_output([sys.executable, "-c", WITHOUT_THE_REST]).strip() == b"300"


def test_the_examples_run_and_go_round_the_ring_both_ways_of_the_paper(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    of_the_core = PAGE.read_text("utf-8").partition("## Your own data")[0]
    (example, *others), found = re.findall(r"```python\n(.*?)```", of_the_core, re.DOTALL), {}
    assert len(example.splitlines()) <= 15
    exec(example, found)
    round_the_ring = found["points"] @ found["turn"].T
    assert similarity(found["velocities"][None], round_the_ring[None]) > 0.9
    first, last = found["frames"][[0, -1]]
    assert float(last.norm(dim=1).mean()) == pytest.approx(1.5, abs=0.1)
    assert torch.dist(first, last) > first.norm() / 2
    with seeded(0):
        exec("\n".join(others), found)
    assert similarity(found["custom"](found["points"]), round_the_ring[None]) > 0.9


@pytest.mark.parametrize("package", [score, flow, dynamics, training])
def test_each_name_of_the_method_has_an_example(package):
    callables = [value for name in package.__all__ if callable(value := getattr(package, name))]
    assert [value.__name__ for value in callables if ">>>" not in value.__doc__] == []


def private_names(code):
    """What some code takes from our packages that the API page does not list."""
    page = PAGE.read_text("utf-8")
    modules = {"eqflow_core", "eqflow_fit", "eqflow_companion"}
    modules |= set(re.findall(r"automodule:: (\S+)", page))
    public = modules | set(re.findall(r"auto(?:class|function):: ([\w.]+)", page))
    public |= {f"{module}.{name}" for module in modules for name in import_module(module).__all__}
    nodes, used, bound = list(ast.walk(ast.parse(code))), set(), {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            stem = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            bound |= {alias.asname or alias.name: stem + alias.name for alias in node.names}
            used |= {stem + alias.name for alias in node.names}
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    for node in attributes:
        first, dot, rest = ast.unparse(node.value).partition(".")
        if (owner := bound.get(first, "") + dot + rest) in modules:
            used.add(f"{owner}.{node.attr}")
    underscored = {node.attr for node in attributes if re.match("_[^_]", node.attr)}
    return {name for name in used if name.startswith("eqflow_")} - public | underscored


def test_private_names_are_recognised():
    code = "import eqflow_core as c; from eqflow_fit import fit, space; c.flow.losses; fit()._field"
    assert private_names(code) == {"eqflow_fit.space", "eqflow_core.flow.losses", "_field"}


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("book/*.md"))], ids=lambda page: page.name
)
def test_the_manuals_examples_use_only_public_names(page):
    blocks = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    assert not private_names("\n".join(map(dedent, blocks)))


def test_the_template_for_your_own_data_uses_only_public_names():
    cells = nbformat.read(ROOT / "notebooks/X2_your_data.ipynb", 4).cells
    end = next(n for n, cell in enumerate(cells) if "the end of the template" in cell.source)
    code = [c.source for c in cells[:end] if c.cell_type == "code" and not c.metadata.get("tags")]
    assert "fit(" in "".join(code) and not private_names("\n".join(code))
