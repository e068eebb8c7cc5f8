"""The ``generated`` directive: tables for the prose pages, filled in from what the chapters ran.

They are filled as pages are written, which is after every notebook has run, so they work under
``eqflow book`` and under plain ``jupyter-book build`` alike.
"""

import os
import platform
import re
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.parsers.rst import Directive
from tabulate import tabulate

from eqflow_companion.build import overview
from eqflow_companion.build.plan import declared_parameters, notebooks
from eqflow_companion.build.workers import cores
from eqflow_companion.profiles.parameters import KNOBS, shown, value_in
from eqflow_companion.profiles.table import PROFILES
from eqflow_companion.store import provenance
from eqflow_companion.store.kinds import KINDS
from eqflow_companion.store.provenance import cpu_seconds, in_words
from eqflow_companion.store.records import Records, changed, profile, read_records

_LIBRARIES = (
    "eqflow-core",
    "torch",
    "numpy",
    "diffusers",
    "umap-learn",
    "papermill",
    "jupyter-book",
)


def _table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    table = tabulate(rows, header, "html", disable_numparse=True, stralign=None)
    table = table.replace("<table>", '<table class="table">')
    return f'<div class="pst-scrollable-table-container">{table}</div>'


def _build(records: Records) -> str:
    rows = [
        ("Profile", profile(records)),
        ("Changed parameters", ", ".join(changed(records)) or "none"),
        ("Machine", f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"),
        ("Python", platform.python_version()),
    ]
    return _table(("Item", "Value"), rows + [(name, version(name)) for name in _LIBRARIES])


def _times(records: Records) -> str:
    rows = []
    for name, record in records.items():
        sources = Counter(entry["source"] for entry in record["store"].values())
        memory = record["peak_megabytes"] or "unknown"
        counts = [sources[source] for source in ("shipped", "stored", "computed")]
        rows.append((name, record["finished"], f"{record['seconds']:.0f}", memory, *counts))
    return _table(
        ("Notebook", "Ran (UTC)", "Seconds", "Peak MB", "Shipped", "Stored", "Computed"), rows
    )


def _results(records: Records) -> str:
    used = {file: entry for record in records.values() for file, entry in record["store"].items()}
    rows = [
        {k: v for k, v in row.items() if "Sample" not in k} for row in provenance.rows(used, {})
    ]
    total = in_words(sum(map(cpu_seconds, used.values())))
    table = _table(list(rows[0]), [list(row.values()) for row in rows]) if rows else ""
    return f"{table}<p>Together these take <strong>{total} of one core</strong> to make.</p>"


def _checks(records: Records) -> str:
    gaps = {kind: gap for record in records.values() for kind, gap in record["checks"].items()}
    shown = {name: f"{gap:.1g}" for name, gap in gaps.items()}
    rows = [
        (kind.title, kind.sample, shown.get(name, "–"), f"{kind.tolerance:g}")
        for name, kind in KINDS.items()
        if kind.sample
    ]
    return _table(("Stored result", "Computed again", "Differs by", "Allowed"), rows)


def _parameters(_: Records) -> str:
    declared = {name: declared_parameters(path) for name, path in notebooks().items()}
    rows = [
        (
            name,
            f"{knob.meaning} It is {knob.allowed}.",
            " / ".join(shown(name, value_in(each, name)) for each in PROFILES.values()),
            ", ".join(book.split("_")[0] for book in declared if name in declared[book]),
        )
        for name, knob in KNOBS.items()
    ]
    return _table(("Name", "Meaning", " / ".join(PROFILES), "Notebooks"), rows)


_BLOCKS: dict[str, Callable[[Records], str]] = {
    "notice": overview.notice,
    "tally": overview.tally,
    "exhibits": overview.exhibits,
    "build": _build,
    "times": _times,
    "results": _results,
    "checks": _checks,
    "parameters": _parameters,
}


class _Generated(Directive):
    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        if self.arguments[0] not in _BLOCKS:
            raise self.error(f"Unknown block. Choose from: {', '.join(_BLOCKS)}.")
        return [nodes.raw("", "", format="html", generated=self.arguments[0])]


def _fill(app: Any, doctree: nodes.document, docname: str) -> None:
    for node in doctree.findall(nodes.raw):
        if "generated" in node:
            records = read_records(Path(os.environ["EQFLOW_RECORDS"]))
            node += nodes.Text(_BLOCKS[node["generated"]](records))


def _drop_scripts(app: Any, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """Drop what only a kernel could use: Thebe, which comes twice, and the state of widgets."""
    scripts = context["script_files"]
    scripts[:] = [
        script
        for script in scripts
        if not re.search("thebe|widget-state", f"{script.filename} {script.attributes}", re.I)
    ]


def _write_in_parallel(app: Any, env: Any) -> None:
    """Jupyter Book has no option for this, and not every extension can read in parallel."""
    if sys.platform == "linux" and cores() > 1:
        app.parallel = 3  # one process hands pages to two


def setup(app: Any) -> dict[str, bool]:
    """Sphinx's entry point."""
    os.environ.setdefault("EQFLOW_RECORDS", str(Path(app.doctreedir) / "records"))
    app.add_directive("generated", _Generated)
    app.connect("doctree-resolved", _fill)
    app.connect("html-page-context", _drop_scripts, priority=900)
    app.connect("env-updated", _write_in_parallel)
    # Rewrite the prose pages whenever any notebook has run again.
    app.connect("env-updated", lambda _, env: [d for d in env.found_docs if d.startswith("book/")])
    return {"parallel_read_safe": True}
