"""A Sphinx extension that finishes each page: for phones and dark themes, with links."""

import re
from typing import Any

from bs4 import BeautifulSoup
from docutils import nodes

_FITS_A_PHONE = 2  # columns
# Swaps light and dark but keeps hues. Its weights count orange and pale blue as middling, where
# the eye's would call them light and make them dark.
_DARK_FILTER = (
    '<svg width="0" height="0" aria-hidden="true" style="position:absolute">'
    '<filter id="eq-dark" x="0" y="0" width="1" height="1" color-interpolation-filters="sRGB">'
    '<feColorMatrix values=".3 -.7 -.55 0 .98  -.7 .3 -.55 0 .98  -.7 -.7 .45 0 .98  0 0 0 1 0"/>'
    '<feComponentTransfer><feFuncR type="gamma" exponent=".75"/><feFuncG type="gamma" exponent=".75"/>'
    '<feFuncB type="gamma" exponent=".75"/></feComponentTransfer></filter></svg>'
)


def _stack_tables(page: BeautifulSoup) -> None:
    """Give each cell of a wide table its heading, so that a narrow screen can show rows as cards."""
    for table in page.find_all("table"):
        headings = [" ".join(cell.get_text().split()) for cell in table.select("thead th")]
        if len(headings) > _FITS_A_PHONE:
            table["data-stacks"] = ""
            for row in table.find_all("tr"):
                for cell, heading in zip(row.find_all("td"), headings, strict=False):
                    cell["data-heading"] = heading


def _finish_figures(page: BeautifulSoup) -> None:
    """Let a tap open a figure, and cover its images with a copy that a dark theme does not invert."""
    for figure in page.find_all("div", class_="eq-figure"):
        (image,) = figure.select("img")
        link = image.wrap(page.new_tag("a", href=str(image["src"]), title="Enlarge"))
        if kept := figure.attrs.pop("data-kept", ""):
            style = f"background-image:url({image['src']});clip-path:polygon(0 0,{kept})"
            link.append(page.new_tag("span", style=style))


def _link_pages(page: BeautifulSoup) -> None:
    """Links to a row of another chapter are plain HTML, in which Sphinx changes no address."""
    for link in page.find_all("a", href=re.compile(r"\.ipynb#")):
        link["href"] = str(link["href"]).replace(".ipynb#", ".html#")


def _link_names(page: BeautifulSoup, documented: dict[str, Any], api: str) -> None:
    for code in page.find_all("code", class_="literal"):
        if (name := code.get_text()) in documented and not code.find_parent("a"):
            code.wrap(page.new_tag("a", href=f"{api}#{documented[name].node_id}"))


def _unsection_exercises(app: Any, tree: nodes.document) -> None:
    """sphinx-exercise makes sections with no title and one id, on which codeautolink fails."""
    for section in list(tree.findall(nodes.section)):
        if section["ids"] == ["exercise-content"]:
            section.parent.replace(section, nodes.container("", *section.children))


def _skip_folded_code(app: Any, tree: nodes.document) -> None:
    """Linking its names would import every experiment, and the API has none of those."""
    for cell in list(tree.findall(nodes.container)):
        if "tag_hide-input" in cell["classes"] and (code := cell.next_node(nodes.literal_block)):
            code["language"] = "PYTHON"  # Pygments ignores the case, and codeautolink does not


def _stack_equations(app: Any, tree: nodes.document) -> None:
    """Give each equation of a docstring its own line, since MathJax cannot wrap them on a phone."""
    if app.env.docname == "book/api":
        for block in tree.findall(nodes.math_block):
            if len(parts := re.split(r"(?<=,)\s*\\q?quad\b", block.astext())) > 1:
                block[:] = [nodes.Text("\n\n".join(f"& {part.strip()}" for part in parts))]


def _finish(app: Any, name: str, template: str, context: dict[str, Any], tree: Any) -> None:
    if tree is not None:
        page = BeautifulSoup(context["body"], "html.parser")
        _stack_tables(page)
        _finish_figures(page)
        _link_pages(page)
        _link_names(
            page, app.env.get_domain("py").objects, context["pathto"]("book/api").rstrip("#")
        )
        context["body"] = str(page) + _DARK_FILTER


def setup(app: Any) -> dict[str, bool]:
    """Sphinx's entry point."""
    app.connect("doctree-read", _unsection_exercises, priority=400)
    app.connect("doctree-read", _skip_folded_code, priority=400)
    app.connect("doctree-read", _stack_equations)
    app.connect("html-page-context", _finish)
    return {"parallel_read_safe": True}
