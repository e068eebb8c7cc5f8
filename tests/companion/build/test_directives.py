"""Notebooks are stored as plain Markdown, and the build adds what only the book can show."""

import re
from itertools import pairwise

import nbformat
import pytest

from eqflow_companion.build import launch
from eqflow_companion.build.directives import as_myst
from eqflow_companion.build.plan import notebooks
from eqflow_companion.store.places import SOURCES

every_notebook = pytest.mark.parametrize("path", notebooks().values(), ids=notebooks())


@every_notebook
def test_a_stored_notebook_has_no_directive_and_no_dead_link(path):
    text = "\n".join(c.source for c in nbformat.read(path, 4).cells if c.cell_type == "markdown")
    assert not re.search(r"\{[a-z:-]+\}`|(```|:::)\{", text)
    for link in re.findall(r"\]\((?!https:|#)([^)#]+)", launch.with_links_to(text, "")):
        assert (SOURCES / "notebooks" / link).exists(), link


@every_notebook
def test_drawing_installing_and_solutions_are_folded_and_nothing_else(path):
    cells = nbformat.read(path, 4).cells
    for before, cell in pairwise(cells):
        tags = set(cell.metadata.get("tags", []))
        folded = bool(tags - {"parameters"}) or before.source.startswith("### Exercise")
        assert cell.metadata.get("jupyter", {}).get("source_hidden", False) == folded, cell.source


def test_an_exercise_becomes_a_directive():
    exercise = (
        "### Exercise: Add\n\n1 + 1?\n\n<details><summary>Solution</summary>\n\nTwo.\n\n</details>"
    )
    cells = [nbformat.v4.new_markdown_cell(exercise), nbformat.v4.new_code_cell("1 + 1")]
    task, code, end = (c.source for c in as_myst(nbformat.v4.new_notebook(cells=cells)).cells)
    assert task.startswith("```{exercise} Add\n") and task.endswith("</summary>\n\nTwo.")
    assert (code, end) == ("1 + 1", "</details>")
