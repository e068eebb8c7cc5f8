"""A Sphinx extension that turns the notebooks' plain Markdown into the book's MyST.

Notebooks are stored as JupyterLab, Colab and GitHub can show them, so they hold no directives.
"""

import re
from typing import Any

import nbformat
from docutils import nodes
from nbformat import NotebookNode

from eqflow_companion.build import launch

_HEADING_LINK = re.compile(r"(\]\((?:\.\./book/bibliography\.md)?#)([^)]+)")
_EXERCISE = re.compile(
    r"### Exercise: (?P<title>.+?)\n\n(?P<task>.+?)\n\n"
    r"<details><summary>Solution</summary>\n\n(?P<answer>.+?)\n\n</details>",
    re.DOTALL,
)


def _as_slug(link: re.Match[str]) -> str:
    """JupyterLab keeps the case and the punctuation of a heading in its id, and the book does not."""
    return link[1] + re.sub(r"[^\w-]", "", link[2].lower())


def _as_directive(exercise: re.Match[str]) -> str:
    label = nodes.make_id(f"ex-{exercise['title']}")
    return (
        f"```{{exercise}} {exercise['title']}\n:label: {label}\n\n{exercise['task']}\n```\n\n"
        f'<details class="eq-folded eq-solution"><summary>Solution</summary>\n\n{exercise["answer"]}'
    )


def as_myst(notebook: NotebookNode) -> NotebookNode:
    """Add exercises, and fold the parameters. A solution's code is the next cell."""
    cells: list[NotebookNode] = []
    in_solution = False
    for cell in notebook.cells:
        cells.append(cell)
        if in_solution:
            cells.append(nbformat.v4.new_markdown_cell("</details>"))
        in_solution = cell.cell_type == "markdown" and bool(_EXERCISE.fullmatch(cell.source))
        if cell.cell_type == "markdown":
            cell.source = _EXERCISE.sub(_as_directive, launch.with_links_to(cell.source, ""))
        elif "parameters" in cell.metadata.get("tags", []):
            cell.metadata["tags"].append("hide-input")
            cell.metadata["mystnb"] = {"code_prompt_show": "Show the parameters"}
    notebook.cells = cells
    return notebook


def _convert(app: Any, docname: str, source: list[str]) -> None:
    if docname.startswith("notebooks/"):
        text = nbformat.writes(as_myst(nbformat.reads(source[0], 4)))
        source[0] = _HEADING_LINK.sub(_as_slug, text)  # in the outputs too


def _lead_with_findings(app: Any, tree: nodes.document) -> None:
    """A cell tagged ``findings`` must run after the experiments, and is read before them."""
    cells = [cell for cell in tree.findall(nodes.container) if "tag_findings" in cell["classes"]]
    for cell in reversed(cells):
        chapter = tree.next_node(nodes.section)
        cell.parent.remove(cell)
        chapter.insert(chapter.first_child_matching_class((nodes.container, nodes.section)), cell)


def setup(app: Any) -> dict[str, bool]:
    """Sphinx's entry point."""
    app.connect("source-read", _convert)
    app.connect("doctree-read", _lead_with_findings)
    return {"parallel_read_safe": True}
