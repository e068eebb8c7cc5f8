"""A Sphinx extension for the files beside the pages: pictures, models, demos and notebooks."""

import hashlib
import os
import re
import shutil
from base64 import b64decode
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.parsers.rst import Directive

from eqflow_companion.build import launch, overview
from eqflow_companion.build.plan import notebooks
from eqflow_companion.store.places import PACKAGE

_MEDIA = "_media"
_INLINED = re.compile(r"data:\w+/(?:x-)?(webp|png|safetensors);base64,([\w+/=]+)")


class _Repeat(Directive):
    """Repeat a chapter's figure of a given name or, with no name, its first demo."""

    required_arguments = optional_arguments = 1

    def run(self) -> list[nodes.Node]:
        chapter, *name = self.arguments
        opening = f'<div class="eq-figure" id="{name[0]}"' if name else '<div class="eq-demo"'
        return [nodes.raw("", "", format="html", chapter=chapter, opening=opening)]


def _fill_repeats(app: Any, doctree: nodes.document, docname: str) -> None:
    for node in doctree.findall(nodes.raw):
        if "chapter" in node:
            raws = app.env.get_doctree(node["chapter"]).findall(nodes.raw)
            found = (raw.astext() for raw in raws if raw.astext().startswith(node["opening"]))
            missing = "<p><em>This picture belongs to a chapter that this build left out.</em></p>"
            node += nodes.Text(next(found, missing))


def _move_files_out(app: Any, doctree: nodes.document, docname: str) -> None:
    """Turn inlined files into real ones, named by their content, which load only when needed."""
    folder = Path(app.outdir, _MEDIA)

    def address(match: re.Match[str]) -> str:
        content = b64decode(match[2])
        name = f"{hashlib.sha256(content).hexdigest()[:16]}.{match[1]}"
        folder.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
        return f"{_to_root(docname)}{_MEDIA}/{name}"

    for node in doctree.findall(nodes.raw):
        node[:] = [nodes.Text(_INLINED.sub(address, node.astext()))]


def _offer_notebook(app: Any, doctree: nodes.document, docname: str) -> None:
    if docname.startswith("notebooks/") and (title := doctree.next_node(nodes.title)):
        root = _to_root(docname)
        links = (
            f'<p class="eq-download"><a download href="{root}_sources/{docname}.ipynb">Download '
            f'this notebook</a> · <a href="{root}book/playing.html#in-jupyterlab">How to run it</a></p>'
        )
        title.parent.insert(title.parent.index(title) + 1, nodes.raw("", links, format="html"))


def _to_root(docname: str) -> str:
    return "../" * docname.count("/")


def _copy_demos(app: Any) -> None:
    shutil.copytree(PACKAGE / "show/demos", Path(app.outdir, "_static/demos"), dirs_exist_ok=True)


def _copy_notebooks(app: Any, error: Exception | None) -> None:
    """Offer the notebooks as they are stored. Executed ones are megabytes, and lack their widgets."""
    folder = Path(app.outdir, "_sources/notebooks")
    url = app.config.html_theme_options["repository_url"]
    if folder.is_dir():
        for path in notebooks().values():
            text = launch.with_repository(path.read_text("utf-8"), url)
            (folder / path.name).write_text(text, "utf-8")


def _copy_exhibits(app: Any, error: Exception | None) -> None:
    """The files of the paper's figures and tables, which each chapter leaves beside its record."""
    for name, (_, chapter) in overview.EXHIBITS.items():
        for file in overview.exhibit_files(name):
            if (source := Path(os.environ["EQFLOW_RECORDS"], chapter, file)).exists():
                target = Path(app.outdir, overview.PAPER_FILES, file)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, target)


def setup(app: Any) -> dict[str, bool]:
    """Sphinx's entry point."""
    app.add_directive("demo-of", _Repeat)
    app.add_directive("figure-of", _Repeat)
    app.add_js_file("reading.js", loading_method="defer")
    app.add_css_file("demos/demos.css")
    app.add_js_file("demos/hosts/book.js", loading_method="defer")
    app.connect("config-inited", launch.configure)
    app.connect("builder-inited", _copy_demos)
    for handler in (_fill_repeats, _move_files_out, _offer_notebook):
        app.connect("doctree-resolved", handler)
    app.connect("build-finished", _copy_notebooks)
    app.connect("build-finished", _copy_exhibits)
    return {"parallel_read_safe": True}
