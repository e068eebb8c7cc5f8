"""``eqflow fit``: from a user's file to velocities, a model and a report."""

import csv
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib import style
from matplotlib.figure import Figure
from numpy.typing import NDArray
from torch import Tensor

from eqflow_core import __version__
from eqflow_core.files import write_atomically
from eqflow_core.names import require_known
from eqflow_fit.command import results, rhythms, single_cell
from eqflow_fit.command.csv_files import numbers_csv, velocities_csv
from eqflow_fit.command.figures import flow_figure, image_figure, image_film, phase_figure
from eqflow_fit.command.folders import write_json
from eqflow_fit.command.report import report
from eqflow_fit.fitting import ALL_METHODS, fit_table
from eqflow_fit.model import Flow
from eqflow_fit.space import WIDEST, as_tensor
from eqflow_fit.summary import Summary, describe
from eqflow_fit.tables import Table, read_table


@dataclass(frozen=True)
class Options:
    """The command's options for reading and fitting."""

    columns: str | None = None
    key: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    method: str = "auto"
    seed: int = 0
    log1p: bool = False
    pca: int | None = None
    terms: Sequence[str] = ()
    order: str | None = None
    reverse: bool = False
    transpose: bool | None = None
    arcsinh: float | None = None
    genes: str | None = None
    compensate: bool = True

    def read(self, file: Path) -> Table:
        """The chosen columns. A name that holds a comma goes in double quotes, as in a CSV."""
        columns = None
        if self.columns is not None:
            columns = next(csv.reader([self.columns], skipinitialspace=True))
        return read_table(
            file,
            columns,
            order=self.order,
            key=self.key,
            encoding=self.encoding,
            decimal=self.decimal,
            transpose=self.transpose,
            compensate=self.compensate,
        )

    def gene_list(self) -> list[str]:
        """The genes, which are named directly or in a file."""
        text = self.genes or ""
        if len(text) < 250 and "," not in text and Path(text).expanduser().is_file():
            text = Path(text).expanduser().read_text("utf-8-sig", "replace")
        return re.findall(r"[^\s,;\"']+", text)


@dataclass(frozen=True)
class Fitted:
    """A table and its flow, with the fitted ``variables`` and their ``rates`` at the usable rows."""

    file: Path
    table: Table
    flow: Flow
    variables: Tensor
    rates: Tensor
    options: Options

    @classmethod
    def of(cls, file: Path, table: Table, options: Options) -> "Fitted":
        """Fit the usable rows."""
        flow, fitted = fit_table(
            table,
            options.method,
            options.seed,
            terms=options.terms,
            reverse=options.reverse,
            genes=options.gene_list(),
            log1p=options.log1p,
            pca=options.pca,
            arcsinh=options.arcsinh,
        )
        table = replace(table, usable=fitted)  # a row that lies far from the rest gets no results
        values = table.values if fitted.all() else table.values[fitted]
        if values.ndim == 4:
            return cls(file, table, flow, x := as_tensor(values), flow(x), options)
        return cls(file, table, flow, *flow._in_variables(values), options)

    @property
    def summary(self) -> Summary:
        """The flow's summary, with what only a file has."""
        summary, usable = self.flow.summary, self.table.usable
        if self.rhythms:
            summary["cycling"] = [each.summary() for each in self.rhythms]
        origin = {"format_version": 1, "release": __version__, "file": self.file.name}
        counts = {"rows_in_file": len(usable), "rows_skipped": int((~usable).sum())}
        return origin | summary | counts

    def __str__(self) -> str:
        return describe(self.summary)

    def velocities(self) -> tuple[list[str], NDArray[np.float64]]:
        """Names, and a row for each row of the table. A very wide one gets its components'."""
        if self.table.values.shape[1] > WIDEST:
            return self.flow.summary["variables"], self.lined_up(self.rates.numpy())
        return self.table.names or [], self.lined_up(self.flow(self._rows))

    @cached_property
    def phases(self) -> NDArray[np.float64] | None:
        """The phase and its deviation for each row of the table, if there is a cycle."""
        if not self.flow.summary["phase"]:
            return None
        found = self.flow.phase(self._rows, return_sd=True)
        return self.lined_up(np.stack(found, 1))

    @cached_property
    def rhythms(self) -> list[rhythms.Rhythm]:
        """The columns that cycle most strongly, in that order."""
        if self.phases is None:
            return []
        phases, space = self.phases[self.table.usable, 0], replace(self.flow._space, axes=None)
        return rhythms.ranked(self._rows, self.table.names or [], phases, space)

    def report(self, summary: Summary | None = None) -> str:
        """The page of results."""
        with style.context("default"):  # whatever the user's matplotlibrc says
            by_phase = phase_figure(self.rhythms) if self.flow.determined and self.rhythms else None
            summary = summary or self.summary
            return report(summary, self.figure(), by_phase, self._untried(), self._film())

    def _film(self) -> bytes | None:
        """The first image under a denoiser's flow. Equations may be stiff or unstable, so they get none."""
        if not self.flow.summary.get("images") or self.flow.summary["equations"]:
            return None
        return image_film(self.flow.simulate(self.variables[0], torch.linspace(0, 8, 41)))

    def _untried(self) -> list[str]:
        """The options that were not given, and that could change this fit."""
        x, summary = self.variables, self.flow.summary
        spans_decades = x.ndim == 2 and x.min() >= 0 and (x.amax(0) > 30 * x.median(0).values).any()
        could_help = {
            "order": not self.options.order,
            "genes": not self.options.genes,
            "columns": not self.options.columns and x.shape[1] > 2,
            "log1p": bool(spans_decades) and not (summary["log1p"] or summary["arcsinh"]),
        }
        return [option for option, could in could_help.items() if could]

    @property
    def _rows(self) -> Any:
        return self.table.values[self.table.usable]

    def lined_up(self, rows: NDArray[np.float64]) -> NDArray[np.float64]:
        """Values for the usable rows, with NaN at the others."""
        padded = np.full((len(self.table.usable), rows.shape[1]), np.nan)
        padded[self.table.usable] = rows
        return padded

    def figure(self) -> Figure:
        """The flow over the data."""
        summary, order = self.flow.summary, self.table.order
        if summary.get("images"):
            return image_figure(self.variables[0], self.rates[0], summary["variables"])
        plane = summary["evidence"].get("plane")
        hint = None if order is None else torch.from_numpy(order[self.table.usable])
        return flow_figure(self.variables, self.rates, summary["variables"], hint, plane)


def fit_file(file: Path, out: Path, options: Options, overwrite: bool = False) -> None:
    """Fit a file and write the results to ``out``. Earlier ones stay until all the new are ready."""
    require_known("method", options.method, ALL_METHODS)
    results.check_folder(file, out, overwrite)
    table = options.read(file)
    count, width = table.usable.sum(), table.values.shape[1]
    print(f"Fitting {count:,} snapshots of {width:,} variables.", file=sys.stderr)
    is_new = not out.exists()
    try:
        with results.staging(out) as folder:
            summary, failed = _write(Fitted.of(file, table, options), folder)
            results.check_folder(file, out, overwrite)  # it may have been filled meanwhile
            summary["notices"] += results.replace_fit(folder, out)
    except OSError as error:
        cause = error.strerror or error
        raise OSError(f"Cannot write to {out} ({cause}). Use another --out.") from None
    except ValueError as error:
        unsaid = [notice for notice in table.notices if notice not in str(error)]
        raise ValueError(" ".join([str(error), *unsaid])) from None
    finally:
        if is_new and out.is_dir() and not any(out.iterdir()):
            out.rmdir()
    print(describe(summary))
    if failed:
        raise OSError(f"{' '.join(failed)} The other results are in {out}.")
    print(f"Read {out / results.REPORT}")


def _write(fitted: Fitted, folder: Path) -> tuple[Summary, list[str]]:
    """Write the results. Give their summary, and a sentence on each optional one that failed."""
    summary, failed = fitted.summary, []

    @contextmanager
    def optional(name: str) -> Iterator[Path]:
        try:
            yield folder / name
        except Exception as error:  # whatever went wrong, the fit is worth keeping
            (folder / name).unlink(missing_ok=True)
            failed.append(f"{name} could not be written ({error!s:.300}).")
            summary["notices"].append(failed[-1])

    fitted.flow.save(folder / results.MODEL)
    if summary.get("images"):
        np.save(folder / results.IMAGE_RATES, fitted.rates.numpy())
    else:
        names, velocities = fitted.velocities()
        write_atomically(folder / results.VELOCITIES, velocities_csv(names, velocities))
    if fitted.phases is not None:
        with optional(results.PHASE) as path:
            write_atomically(path, numbers_csv(["phase", "phase_sd"], fitted.phases))
    if "key" in fitted.table.reading:
        with optional(results.ANNDATA) as path:
            found = {"variables": fitted.variables, "rates": fitted.rates}
            rows = {name: fitted.lined_up(each.numpy()) for name, each in found.items()}
            rows["velocities"] = velocities
            if fitted.phases is not None:
                rows["phases"] = fitted.phases
            summary["basis"], notices = single_cell.write_copy(
                fitted.file, path, fitted.table, fitted.flow, rows
            )
            summary["notices"] += notices
    with optional(results.REPORT) as path:
        write_atomically(path, fitted.report(summary).encode())
    summary["files"] = results.checksums(folder)
    write_json(folder / results.SUMMARY, summary)
    return summary, failed
