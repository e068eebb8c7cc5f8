"""What keeps the three packages apart."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("package", ["eqflow_core", "eqflow_fit", "eqflow_companion"])
def test_no_package_imports_anothers_private_names(package):
    paths = []
    for file in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                stem = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                paths += [(stem + alias.name).split(".") for alias in node.names]
    foreign = [path for path in paths if path[0].startswith("eqflow_") and path[0] != package]
    assert foreign
    assert not [p for p in foreign if any(n.startswith("_") and n != "__version__" for n in p)]
