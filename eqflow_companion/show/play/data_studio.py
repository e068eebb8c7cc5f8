"""Upload a table, fit it, and download the velocities."""

import csv
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from html import escape
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

from ipywidgets import HTML, Checkbox, Dropdown, Layout, SelectMultiple, Text, VBox

from eqflow_companion.show import embed
from eqflow_companion.show.job import Job, Notice, row
from eqflow_companion.show.upload import Upload
from eqflow_fit.command.csv_files import numbers_csv, velocities_csv
from eqflow_fit.command.results import MODEL, PHASE, REPORT, SUMMARY, VELOCITIES
from eqflow_fit.command.run import Fitted, Options
from eqflow_fit.methods.choice import METHODS

_MOST_LISTED = 500
_CONTROLS = {
    "--columns": "the Columns list",
    "--method": "Method",
    "--order": "Order",
    "--log1p": "“Take log(1 + x)”",
    "--reverse": "“Reverse time”",
}


class DataStudio(VBox):
    """``eqflow fit`` behind a button. It starts on ``file`` and ``options``, until another is uploaded."""

    def __init__(self, file: Path, seed: int, options: Options | None = None) -> None:
        self._first_file, self._options = file, replace(options or Options(), seed=seed)
        first = self._options
        self.notice, self.result = Notice(), HTML()
        self.upload = Upload("Upload a table", self.notice, self._take_upload)
        self.columns = SelectMultiple(description="Columns", rows=5)
        self.method = Dropdown(options=["auto", *METHODS], value=first.method, description="Method")
        self.order = Text(first.order or "", description="Order", placeholder="a column, if any")
        self.log1p = Checkbox(first.log1p, description="Take log(1 + x)", indent=False)
        self.reverse = Checkbox(first.reverse, description="Reverse time", indent=False)
        settings = [self.method, self.order, self.log1p, self.reverse]
        self.job = Job("Fit", self._fit, inputs=[self.upload, self.columns, *settings])
        parts = [row(self.upload, self.columns, VBox(settings)), self.notice, self.job, self.result]
        super().__init__(parts, layout=Layout(max_width="860px"))
        self._list_columns()
        for control in (self.columns, *settings):
            control.observe(self._drop_result, "value")

    def _drop_result(self, _: object) -> None:
        if self.result.value:
            self.result.value = ""
            self.job.notice.tell("The settings have changed. Press Fit again.")

    @property
    def _file(self) -> Path:
        return self.upload.file if self.upload.name else self._first_file

    def _take_upload(self) -> None:
        self.job.forget()
        self.result.value = ""
        self._options, self.order.value = Options(seed=self._options.seed), ""
        self._list_columns()

    def _list_columns(self) -> None:
        self.columns.options, self.result.value = (), ""
        with self.notice.catching(), self._rewording_errors():
            table = self._options.read(self._file)
            if table.values.ndim == 4:
                raise ValueError("These are images. Fit them with the command eqflow fit.")
            chosen = tuple((table.names or [])[:_MOST_LISTED])
            offered = self._other_columns() if self._options.columns else []
            self.columns.options = tuple(dict.fromkeys([*chosen, *offered]))
            self.columns.value = self._as_read = chosen
            size = f"{self._file.name} has {len(table.usable):,} rows."
            self.notice.tell(self._reworded(" ".join([size, *table.notices])))

    def _other_columns(self) -> list[str]:
        try:
            names = replace(self._options, columns=None).read(self._file).names
        except ValueError:  # this table reads only with its columns named
            return []
        return (names or [])[:_MOST_LISTED]

    def _chosen_columns(self) -> str | None:
        if not self.columns.options or self.columns.value == self._as_read:
            return self._options.columns
        if len(self.columns.value) < 2:
            raise ValueError("Select two or more columns. Hold Ctrl or ⌘ to add one.")
        csv.writer(chosen := StringIO()).writerow(self.columns.value)
        return chosen.getvalue().strip()

    def _fit(self) -> str:
        self.result.value, file = "", self._file
        options = replace(
            self._options,
            columns=self._chosen_columns(),
            method=self.method.value,
            order=self.order.value.strip() or None,
            log1p=self.log1p.value,
            reverse=self.reverse.value,
        )
        with self._rewording_errors():
            fitted = Fitted.of(file, options.read(file), options)
        picture = embed.still(embed.encode(fitted.figure(), "png"), f"The flow over {file.name}.")
        files = {VELOCITIES: velocities_csv(*fitted.velocities()), REPORT: fitted.report().encode()}
        files[SUMMARY] = json.dumps(fitted.summary, indent=1).encode()
        with TemporaryDirectory() as folder:
            fitted.flow.save(path := Path(folder, MODEL))
            files[MODEL] = path.read_bytes()
        if fitted.phases is not None:
            files[PHASE] = numbers_csv(["phase", "phase_sd"], fitted.phases)
        links = (_download(f"{file.stem}_{name}", content) for name, content in files.items())
        self.result.value = (
            f'<b>The fit of {escape(file.name)}</b><pre style="white-space:pre-wrap;line-height:1.4">'
            f"{escape(self._reworded(str(fitted)))}</pre>"
            f"{picture['text/html']}<p>{' · '.join(links)}</p>"
        )
        return f"Fitted {len(fitted.variables):,} rows of {file.name}."

    def _reworded(self, message: str) -> str:
        """A message that names the command's options, in terms of what this page has."""
        for option, control in _CONTROLS.items():
            if option != "--columns" or self.columns.options:
                message = message.replace(option, control)
        if options := dict.fromkeys(re.findall(r"(?<![\w'-])--[a-z][a-z-]+", message)):
            message += (
                f" This page has no {' or '.join(options)}: for that, run the command eqflow fit "
                "on your file."
            )
        return self.upload.without_folder(message)

    @contextmanager
    def _rewording_errors(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(self._reworded(str(error))) from None


def _download(name: str, content: bytes) -> str:
    address, name = embed.data_address("application/octet-stream", content), escape(name)
    return f'<a download="{name}" href="{address}" style="text-decoration:underline">Download {name}</a>'
