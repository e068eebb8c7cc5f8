import re

import pytest

from eqflow_core.companion.places import PACKAGE

ABOVE_MATHS = "eqflow_core.(viz|companion|cli)|matplotlib|IPython"


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [(name, ABOVE_MATHS) for name in ("data", "score", "flow", "dynamics", "metrics")]
    + [("viz", "eqflow_core.(companion|cli)"), ("companion", "eqflow_core.cli")],
)
def test_imports_run_one_way(package, forbidden):
    files = list((PACKAGE / package).rglob("*.py"))
    pattern = re.compile(rf"^\s*(from|import) ({forbidden})", re.MULTILINE)
    assert files
    assert [file.name for file in files if pattern.search(file.read_text("utf-8"))] == []
