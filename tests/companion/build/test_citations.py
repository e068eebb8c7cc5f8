"""A citation is a link to a heading of the bibliography, which every viewer can show."""

import re

import nbformat
import pytest

from eqflow_companion.build import directives
from eqflow_companion.build.plan import notebooks
from eqflow_companion.store.places import SOURCES

HEADINGS = re.findall(r"(?m)^## (.+)", (SOURCES / "book/bibliography.md").read_text("utf-8"))


@pytest.mark.parametrize("path", notebooks().values(), ids=notebooks())
def test_every_citation_leads_to_the_entry_of_its_author_and_year(path):
    text = "\n".join(cell.source for cell in nbformat.read(path, 4).cells)
    assert ".bib#" not in text
    for label, anchor in re.findall(r"\[([^\]]+)\]\([^)]*bibliography\.md#([^)]+)\)", text):
        author, year = anchor.rsplit("-", 1)
        assert f"{author} {year}" in HEADINGS, anchor
        assert label[0] == author[0] and year[:4] in label, label


def test_headings_differ_and_have_no_accents_which_jupyterlab_cannot_link_to():
    assert all(heading.isascii() for heading in HEADINGS)
    assert len(set(HEADINGS)) == len(HEADINGS) > 0


def test_the_book_links_to_the_slug_of_the_heading():
    cell = nbformat.v4.new_markdown_cell("[A](../book/bibliography.md#Lorenz-1963), [B](#Why?)")
    source = [nbformat.writes(nbformat.v4.new_notebook(cells=[cell]))]
    directives._convert(None, "notebooks/one", source)
    assert "[A](../book/bibliography.md#lorenz-1963), [B](#why)" in source[0]
