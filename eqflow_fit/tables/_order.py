"""Turn the column that hints at the direction of time into numbers."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.api import guess_datetime_format

from eqflow_fit.inputs.labels import find, matches
from eqflow_fit.names import listing, tidy
from eqflow_fit.tables._numbers import Column, is_gap
from eqflow_fit.tables._table import Floats, Grid, TableError

_DATE = re.compile(
    r"\d{1,4}[-/.]\d\d?[-/.]\d|\d{4}-\d\d$|(\d\d?[ -])?[A-Za-z]{3,9}[ -][\d, ]*\d{4}"
)
_CLOCK = re.compile(r"(-?\d+ days?,? \+?)?\d+:\d\d")
_MOST_READ = 0.8
_SECONDS = {"ps": 1e-12, "ns": 1e-9, "[uµμ]s": 1e-6, "ms(ec)?": 1e-3, "s|sec(ond)?s?": 1}
_SECONDS |= {"min(ute)?s?": 60, "h|h(ou)?rs?": 3_600, "d|days?": 86_400, "y(ea)?rs?": 31_556_952}


def split_order(text: str, names: list[str]) -> tuple[int, list[str] | None]:
    """The column and any labels in ``NAME`` or ``NAME=G1,S,G2``."""
    if "=" not in text or matches(text, names):
        return find("--order", text, names), None
    name, _, labels = text.partition("=")
    return find("--order", name, names), [tidy(label) for label in labels.split(",")]


def ranked(order: Any) -> Any:
    """Ordered categories as their ranks, and anything else as it is."""
    if not getattr(categories := getattr(order, "cat", order), "ordered", False):
        return order
    return np.where(np.asarray(categories.codes) < 0, np.nan, categories.codes)


def read_order(
    name: str,
    cells: NDArray[Any] | Column,
    labels: list[str] | None,
    grid: Grid | None,
    notices: list[str],
) -> Floats:
    """Numbers as they are, dates and times as seconds, and labels as their ranks."""
    column = cells if isinstance(cells, Column) else Column.of(cells)
    if column.cells.dtype.kind in "mM":
        order = (column.cells - np.zeros((), column.cells.dtype)) / np.timedelta64(1, "s")
    elif labels is None and not column.is_text:
        order = column.numbers(name, grid or Grid(None, []))
    else:
        codes, kinds = pd.factorize(column.cells)
        texts = [f"{cell:.15g}" if isinstance(cell, float) else tidy(cell) for cell in kinds]
        values = _seconds(name, texts) if labels is None else _ranks(name, texts, labels, notices)
        order = np.append(values, np.nan)[codes]  # a gap has the code -1
    order = np.where(np.isfinite(order), order, np.nan)
    rises = np.diff(order) > 0
    if 0.8 < rises.mean() < 1 and len(np.unique(order)) < 0.6 * len(order):
        # One track follows another, each with a clock of its own. Put them end to end.
        order = order + np.r_[0, np.cumsum(np.diff(order) < 0)] * 2 * np.ptp(
            order[np.isfinite(order)]
        )
    missing = np.isnan(order)
    if missing.all() or np.nanmin(order) == np.nanmax(order):
        raise TableError(
            f"--order {name!r} has fewer than two different values, so it gives no direction. "
            "Choose another column."
        )
    if missing.any():
        notices.append(
            f"--order {name!r} has no value for {missing.sum():,} of {len(order):,} rows. They "
            "can still be fitted."
        )
    return order


def _ranks(name: str, texts: list[str], labels: list[str], notices: list[str]) -> Floats:
    if len(set(labels)) < len(labels):
        raise TableError(f"--order repeats a label of {name!r}. Give each once, even in a cycle.")
    found = {text.casefold() for text in texts}
    if absent := [label for label in labels if label.casefold() not in found]:
        problem = f"Column {name!r} never holds {listing(absent)}. It holds {_labels(texts)}."
        if len(labels) - len(absent) < 2:
            raise TableError(f"{problem} Give --order two or more of these.")
        notices.append(problem)
    ranks = {label.casefold(): rank for rank, label in enumerate(labels)}
    ranks |= {label: rank for rank, label in enumerate(labels)}
    return np.array([ranks.get(text, ranks.get(text.casefold(), np.nan)) for text in texts], float)


def _with_unit(text: str) -> float:
    """A time such as ``0.01 sec``, in seconds. NaN if it is none."""
    match = re.fullmatch(r"([-+]?\d*[.,]?\d+(?:e[-+]?\d+)?) ?(\w+)", text.strip().lower())
    for unit, size in _SECONDS.items():
        if match and re.fullmatch(unit, match[2]):
            return float(match[1].replace(",", ".")) * size
    return np.nan


def _seconds(name: str, texts: list[str]) -> Floats:
    cells = pd.Series(texts, dtype=object)
    enough = _MOST_READ * sum(not is_gap(text) for text in texts)
    options = []
    if np.isfinite(times := np.array([_with_unit(text) for text in texts])).sum() >= enough:
        return times
    if sum(bool(_CLOCK.match(text)) for text in texts) >= enough:
        full = cells.str.replace(r"^(\d+:\d\d)$", r"\1:00", regex=True)
        options = [pd.to_timedelta(full, errors="coerce")]
    elif first := next(filter(_DATE.match, texts), None):
        formats = {guess_datetime_format(first, dayfirst) or "mixed" for dayfirst in (True, False)}
        if re.match(r"\d\d?([-/.])\d\d?\1\d\d$", first):  # pandas guesses no two-digit years
            formats = {re.sub("/", first[-3], form) for form in ("%d/%m/%y", "%m/%d/%y")}
        options = [
            pd.to_datetime(cells, format=form, errors="coerce", utc=True)
            - pd.Timestamp(0, tz="UTC")
            for form in (["ISO8601"] if first[:4].isdecimal() else sorted(formats))
        ]
    seconds = [option.dt.total_seconds() for option in options]
    seconds.sort(key=lambda option: -option.count())
    if not seconds or seconds[0].count() < enough:
        raise TableError(
            f"--order {name!r} holds labels, in no known order: {_labels(texts)}. State it from "
            f'first to last, as in --order "{name}=first,second,third".'
        )
    best, other = seconds[0], seconds[-1]
    if best.count() == other.count() and not best.equals(other):
        example = cells[(best != other) & best.notna()].iloc[0]
        raise TableError(
            f"{example!r} in --order {name!r} could have the day or the month first. Write the "
            "dates as year-month-day, such as 2024-01-31."
        )
    return np.asarray(best, np.float64)


def _labels(texts: list[str]) -> str:
    return listing(sorted({text for text in texts if not is_gap(text)}))
