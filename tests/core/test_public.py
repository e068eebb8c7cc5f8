"""What the API page promises."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from eqflow_core import dynamics, flow, score, training
from eqflow_core.metrics import similarity
from eqflow_core.runtime import seeded

PAGE = Path(__file__).parents[2] / "book/api.md"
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
    assert similarity(found["own"](found["points"]), round_the_ring[None]) > 0.9


@pytest.mark.parametrize("package", [score, flow, dynamics, training])
def test_each_name_of_the_method_has_an_example(package):
    callables = [value for name in package.__all__ if callable(value := getattr(package, name))]
    assert [value.__name__ for value in callables if ">>>" not in value.__doc__] == []
