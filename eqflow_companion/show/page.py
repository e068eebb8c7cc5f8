"""What a notebook shows its reader, and hands to the build."""

import os
import sys
import time
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from inspect import cleandoc
from itertools import pairwise
from pathlib import Path

import pandas as pd
from IPython import get_ipython
from IPython.display import Markdown, display
from ipywidgets import Widget
from matplotlib.figure import Figure
from PIL.Image import Image

from eqflow_companion.chapters.claims import Claim
from eqflow_companion.profiles.parameters import KNOBS, assigned_names, changed, shown
from eqflow_companion.profiles.study import Study
from eqflow_companion.profiles.table import LAPTOP
from eqflow_companion.show import claims as tables
from eqflow_companion.show import embed, style
from eqflow_companion.show.demo import Demo
from eqflow_companion.store import provenance
from eqflow_companion.store.forecast import Forecast, files_of
from eqflow_companion.store.records import RECORD
from eqflow_core.files import write_atomically
from eqflow_core.names import require_known
from eqflow_fit.command.folders import write_json

_CHECKS = (
    "To check these files, each build computes a small part of one result of each kind again. The last "
    "column is the difference that this page found, and the [status page](../book/status.md) has all."
)
_DEFAULT_TEXT = (
    "The text describes the default run. The numbers, figures and verdicts come from this one."
)
_TWO_ANSWERS = (
    "The middle column repeats the paper's experiment. The last is a further test of our own, which "
    "asks whether the result means what the paper says. The [scorecard](06_discussion.ipynb) states "
    "the rule behind each answer."
)
_MEASUREMENTS = (
    "Our values are means over n cases, with ± their standard deviation if they have one. The "
    "paper's ± is the standard deviation that it reports. Chapter 6 states each rule."
)
_NEEDS_A_KERNEL = """
    <div class="eq-kernel">

    **This is a still of a widget that needs Python.** To use it, run `make lab` in a clone, open
    `{name}.ipynb`, and choose *Run → Run All Cells*.

    </div>
"""


class Page:
    """One chapter's output. Files are written only during a build, to ``EQFLOW_RECORDS``."""

    def __init__(self, name: str, study: Study) -> None:
        _refuse_unknown_parameters()
        self._study, self._start = study, time.perf_counter()
        self._claims: dict[str, Claim] = {}
        records = os.environ.get("EQFLOW_RECORDS")
        self._folder = Path(records, name) if records else None
        settings, knobs = study.settings, changed(study.settings.profile, study.knobs)
        self._changed = [f"{knob} = {shown(knob, knobs[knob])}" for knob in KNOBS if knob in knobs]
        study.chapter = name
        study.store.used.clear()  # the cell may be run again
        style.apply()
        if settings.profile == "smoke":
            self.say("> **Smoke run.** The models are tiny, and the numbers here mean nothing.")
        if settings.profile == "quick":
            self.say(
                "> **Quick run.** With few samples and no U-Nets, a verdict can differ from the "
                f"full book's, so do not hold one against the paper. {_DEFAULT_TEXT}"
            )
        if self._changed:
            self.say(f"> **This run sets {', '.join(self._changed)}.** {_DEFAULT_TEXT}")
        if self._changed and not self._folder:  # a build gives the forecast itself
            print(Forecast.of(files_of([name]), settings, LAPTOP))

    def say(self, text: str) -> None:
        """Show Markdown, usually an f-string that quotes results."""
        display(Markdown(cleandoc(text)))

    def findings(self, text: str, about: str = "") -> None:
        """Say what the chapter found. The book shows a cell tagged ``findings`` at its top."""
        self.say(f"**What we found{about}.** {cleandoc(text)}")

    def figure(
        self, figure: Figure, name: str, caption: str, alt: str, small_case: bool = False
    ) -> None:
        """Show a figure and export it as PNG and PDF. A ``small_case`` follows an edit at once."""
        png = embed.encode(figure, "png")
        self._export(f"figures/{name}.png", png)
        if self._folder:
            self._export(f"figures/{name}.pdf", embed.encode(figure, "pdf"))
        display(embed.still(png, alt, embed.true_colours(figure), name), raw=True)
        self._caption(caption, small_case)

    def animation(
        self, frames: Sequence[Image], name: str, caption: str, alt: str, lines: bool = False
    ) -> None:
        """Show a looping animation and export it. Dark pages invert one of mere ``lines``."""
        webp = embed.encode_animation(frames)
        self._export(f"figures/{name}.webp", webp)
        display(embed.animation(webp, frames[len(frames) // 2], alt, lines), raw=True)
        self._caption(caption)

    def demo(self, demo: Demo, still: Figure | Sequence[Image], caption: str, alt: str) -> None:
        """Show a demo that runs in the browser. Where it cannot, a figure or a recording shows."""
        if isinstance(still, Figure):
            picture = _still(still, alt)
        else:
            picture = embed.animation(embed.encode_animation(still), still[len(still) // 2], alt)
        html = picture["text/html"]
        if self._folder:
            display({"text/html": demo.html(html), "text/plain": picture["text/plain"]}, raw=True)
        else:
            display(*embed.with_widget(picture, demo.widget(html)), raw=True)
        self._caption(caption)

    def widget(self, widget: Widget, still: Figure, caption: str, alt: str) -> None:
        """Show a widget that needs a kernel. The book shows ``still``, and how to run the widget."""
        picture = _still(still, alt)
        if self._folder:
            display(picture, raw=True)
            self.say(_NEEDS_A_KERNEL.format(name=self._folder.name))
        else:
            display(*embed.with_widget(picture, widget), raw=True)
        self._caption(caption)

    def table(self, frame: pd.DataFrame, caption: str) -> None:
        """Show a table, whose cells are Markdown."""
        self.say(_markdown(frame))
        self._caption(caption)

    def verdicts(self, claims: Mapping[str, Claim]) -> None:
        """Show both answers on each main claim among some, and list them all."""
        if main := tables.answered(claims):
            self.say(tables.answers(main, in_chapter=True))
            self._caption(_TWO_ANSWERS)
        self.listing(claims, "The measurements, one by one")

    def listing(self, claims: Mapping[str, Claim], title: str) -> None:
        """Show claims with their ids, folded under a title, and report them."""
        self._claims |= claims
        if claims:
            self._fold(title, tables.listed(claims), _MEASUREMENTS)

    def paper_table(self, claims: Mapping[str, Claim], name: str, caption: str) -> None:
        """Show claims with ids ``table.row.column`` as a grid, report them, and export a CSV."""
        self._claims |= claims
        self.say(f'<div id="{name}">\n\n{_markdown(tables.grid(claims))}\n\n</div>')
        self._caption(caption)
        self._export(f"tables/{name}.csv", tables.as_csv(claims).encode())

    def close(self, scraps_only: bool = False) -> None:
        """End the chapter: say what was loaded, and hand its claims to the build.

        With ``scraps_only`` its claims stay out of a build's results, as suits models that each run trains.
        """
        store = self._study.store
        self.say(provenance.sentence(store.used))
        if rows := provenance.rows(store.used, store.checks.gaps):
            self._fold("Where each came from", pd.DataFrame(rows), _CHECKS)
        if edited := list(self._study.edited):
            self.say(f"> **Settings on this page were edited.** {_DEFAULT_TEXT}")
        settings = self._study.settings
        changes = self._changed + [f"an edited {place}" for place in edited]
        if not self._folder:
            _glue("claims", {name: claim.as_json() for name, claim in self._claims.items()})
            _glue("run", {"profile": settings.profile, "seed": settings.seed, "changed": changes})
        else:
            claims = {} if edited or scraps_only else self._claims
            record = {
                "profile": settings.profile,
                "changed": changes,
                "finished": f"{datetime.now(UTC):%Y-%m-%d %H:%M}",
                "seconds": time.perf_counter() - self._start,
                "peak_megabytes": _peak_megabytes(),
                "claims": {name: claim.as_json() for name, claim in claims.items()},
                "store": store.used,
                "checks": store.checks.gaps,
            }
            write_json(self._folder / RECORD, record)

    def _fold(self, title: str, frame: pd.DataFrame, note: str = "") -> None:
        parts = f'<details class="eq-folded"><summary>{title}</summary>', _markdown(frame), note
        self.say("\n\n".join([*parts, "</details>"]))

    def _caption(self, caption: str, small_case: bool = False) -> None:
        caption = cleandoc(caption)
        waiting = ", ".join(name for names in self._study.waiting.values() for name in names)
        if waiting and not small_case:
            caption += f" *This is the book's result, without your change of {waiting}.*"
        if caption:
            self.say(f'<div class="eq-caption">\n\n{caption}\n\n</div>')

    def _export(self, name: str, content: bytes) -> None:
        if self._folder:
            write_atomically(self._folder / name, content)


def _refuse_unknown_parameters() -> None:
    """papermill only warns of a name that the cell before its own does not declare, and runs on."""
    cells = shell.user_ns["In"] if (shell := get_ipython()) else []
    for declared, injected in pairwise(cells):
        if injected.startswith("# Parameters\n") and "profile" in (
            known := assigned_names(declared)
        ):
            for name in assigned_names(injected):
                require_known("parameter", name, known)


def _glue(name: str, data: object) -> None:
    """Keep data in the saved notebook, where ``scrapbook.read_notebook`` looks for it."""
    scrap = {"name": name, "data": data, "encoder": "json", "version": 1}
    metadata = {"scrapbook": {"name": name, "data": True, "display": False}}
    display({"application/scrapbook.scrap.json+json": scrap}, metadata=metadata, raw=True)


def _still(figure: Figure, alt: str) -> dict[str, str]:
    return embed.still(embed.encode(figure, "png"), alt, embed.true_colours(figure))


def _markdown(frame: pd.DataFrame) -> str:
    return frame.to_markdown(index=False, disable_numparse=True)


def _peak_megabytes() -> int | None:
    if sys.platform == "win32":
        return None
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6)
