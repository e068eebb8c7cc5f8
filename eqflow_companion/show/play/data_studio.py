"""Upload a table, fit it, and download the velocities."""

import csv
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

from ipywidgets import HTML, Checkbox, Dropdown, FileUpload, Layout, SelectMultiple, VBox

from eqflow_companion.show import embed
from eqflow_companion.show.job import Job, Notice, row
from eqflow_fit.command.results import PHASE, REPORT, VELOCITIES
from eqflow_fit.command.run import Fitted, Options
from eqflow_fit.methods.choice import METHODS
from eqflow_fit.tables import numbers_csv, velocities_csv

_MOST_LISTED = 500


class DataStudio(VBox):
    """``eqflow fit`` behind a button. It starts on ``file``, until another is uploaded."""

    def __init__(self, file: Path, seed: int) -> None:
        self._folder, self._file, self._seed = TemporaryDirectory(), file, seed
        self.upload = FileUpload(description="Upload a table", layout=Layout(width="12em"))
        self.columns = SelectMultiple(description="Columns", rows=5)
        self.method = Dropdown(options=["auto", *METHODS], description="Method")
        self.log1p = Checkbox(description="Take log(1 + x)", indent=False)
        self.reverse = Checkbox(description="Reverse time", indent=False)
        self.notice, self.result, self.job = Notice(), HTML(), Job("Fit", self._fit)
        controls = row(self.upload, self.columns, VBox([self.method, self.log1p, self.reverse]))
        parts = [controls, self.notice, self.job, self.result]
        super().__init__(parts, layout=Layout(max_width="860px"))
        self.upload.observe(lambda _: self._take_upload(), "value")
        self._list_columns()

    def _take_upload(self) -> None:
        with self.notice.catching():
            for uploaded in self.upload.value:
                self._file = Path(self._folder.name, Path(uploaded["name"]).name)
                self._file.write_bytes(uploaded["content"])
                self._list_columns()

    def _list_columns(self) -> None:
        self.columns.options, self.result.value = (), ""
        with self.notice.catching(), self._in_our_terms():
            table = Options().read(self._file)
            if table.values.ndim == 4:
                raise ValueError("These are images. Fit them with the command eqflow fit.")
            self.columns.options = self.columns.value = tuple(table.names[:_MOST_LISTED])
            size = f"{self._file.name} has {len(table.usable):,} rows."
            self.notice.tell(self._reworded(" ".join([size, *table.notices])))

    def _fit(self) -> str:
        self.result.value, chosen = "", StringIO()
        if self.columns.options and len(self.columns.value) < 2:
            raise ValueError("Select two or more columns. Hold Ctrl or ⌘ to add one.")
        csv.writer(chosen).writerow(self.columns.value)
        options = Options(
            None if self.columns.value == self.columns.options else chosen.getvalue().strip(),
            method=self.method.value,
            seed=self._seed,
            log1p=self.log1p.value,
            reverse=self.reverse.value,
        )
        with self._in_our_terms():
            fitted = Fitted.of(self._file, options.read(self._file), options)
        picture = embed.still(embed.encode(fitted.figure(), "png"), "The flow over your data.")
        links = [
            _download(VELOCITIES, velocities_csv(*fitted.velocities())),
            _download(REPORT, fitted.report().encode()),
        ]
        if fitted.phases is not None:
            links.insert(1, _download(PHASE, numbers_csv(["phase", "phase_sd"], fitted.phases)))
        text = self._reworded(str(fitted))
        self.result.value = (
            f'<pre style="white-space:pre-wrap;line-height:1.4">{escape(text)}</pre>'
            f"{picture['text/html']}<p>{' · '.join(links)}</p>"
        )
        return f"Fitted {len(fitted.variables):,} rows."

    def _reworded(self, message: str) -> str:
        """A message that names the command's options, in terms of what this page has."""
        if self.columns.options:
            message = message.replace("--columns", "the Columns list")
        if options := dict.fromkeys(re.findall(r"(?<![\w'-])--[a-z][a-z-]+", message)):
            message += (
                f" This page has no {' or '.join(options)}: for that, run the command eqflow fit "
                "on your file."
            )
        return message.replace(self._folder.name + os.sep, "")

    @contextmanager
    def _in_our_terms(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(self._reworded(str(error))) from None


def _download(name: str, content: bytes) -> str:
    address = embed.data_address("application/octet-stream", content)
    return f'<a download="{name}" href="{address}" style="text-decoration:underline">Download {name}</a>'
