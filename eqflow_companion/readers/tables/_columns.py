"""Choose the columns to fit, and say what was left out."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from eqflow_companion.readers.tables._labels import counted, find, listing, tidy, unique_names
from eqflow_companion.readers.tables._numbers import Column
from eqflow_companion.readers.tables._order import read_order, split_order
from eqflow_companion.readers.tables._table import Floats, Grid, Request, Table, TableError

_TIME = re.compile(
    r"(t|time|frame|date|datetime|time ?stamp|time ?point)"
    r"([ _.](s|ms|sec|min|h|hours?|days?|id|no|number|index)| ?[(\[].*)?",
    re.IGNORECASE,
)
_INDEX = re.compile(
    r"(?i:#|no\.?|nr\.?|row|idx|unnamed: \d+|(.*[ _.])?(id|index)|row[ _.]?(no|number|names?))"
    r"|.*[a-z](ID|Id)|(?i:(cell|image|track|sample|object)(id|number))"
)
_SHORTEST_COUNTER = 10
_MOST_STRAY_NOTICES = 5
EMPTY, CONSTANT = "empty", "constant"


def from_grid(grid: Grid, request: Request) -> Table:
    """The columns that the user named, or else those that look like measurements."""
    if not grid.columns or not len(grid.columns[0]):
        raise TableError("The table has no data rows. Export it again.")
    header = [tidy(name) for name in grid.header or ()][: len(grid.columns)]
    header += [""] * (len(grid.columns) - len(header))
    names, notices = unique_names(header), list(grid.notices)
    columns = [Column.of(cells, request.decimal) for cells in grid.columns]
    grid = replace(grid, marks=grid.marks.union(*(column.marks for column in columns)))
    chosen = named(request.columns, names) if request.columns else list(range(len(names)))

    order = None
    if request.order is not None:
        hint, labels = split_order(request.order, names)
        order = read_order(names[hint], columns[hint], labels, grid, notices)
        if request.columns and hint in chosen:
            notices.append(f"Left out {names[hint]!r}, since it is the --order column.")
        chosen = [j for j in chosen if j != hint]

    kept, left_out = dict[int, Floats](), defaultdict[str, list[str]](list)
    for j in chosen:
        name, column = names[j], columns[j]
        if column.is_text and not request.columns:
            mixed = not np.isnan(np.fmax(column.point, column.comma)).all()
            example = f" among numbers, such as {column.first_word(grid)}" if mixed else ""
            left_out[f"text{example}"].append(name)
            continue
        values = column.numbers(name, grid)
        if request.columns and not np.isfinite(values).any():
            example = f", only text such as {column.first_word(grid)}" if column.is_text else ""
            raise TableError(f"Column {name!r} has no numbers{example}. Take it out of --columns.")
        unnamed_first = grid.header is not None and j == 0 and not header[j]
        reason = None if request.columns else _flaw(values, header[j], unnamed_first)
        if reason is None:
            kept[j] = values
        elif header[j] or reason != EMPTY:  # trailing separators are not worth a word
            left_out[reason].append(name)

    strays = [j for j in kept if columns[j].words.any()]
    notices += [
        f"Column {names[j]!r} has text in {counted(int(columns[j].words.sum()), 'cell')}, first "
        f"{columns[j].first_word(grid)}. Text counts as a gap."
        for j in strays[:_MOST_STRAY_NOTICES]
    ]
    if rest := [names[j] for j in strays[_MOST_STRAY_NOTICES:]]:
        notices.append(f"Text also counts as gaps in {listing(rest)}.")
    notices += [
        f"Column {names[j]!r} is named like a time but does not increase, so it is fitted as a "
        "variable. If it is a time, give it as --order instead."
        for j in kept
        if not request.columns and _TIME.fullmatch(header[j])
    ]
    matrix = np.column_stack(list(kept.values())) if kept else np.empty((0, 0))
    return finish(matrix, [names[j] for j in kept], order, notices, left_out)


def named(typed: Sequence[str], names: list[str]) -> list[int]:
    """The indices of the columns in ``--columns``."""
    chosen = [find("--columns", name, names) for name in typed]
    if len(set(chosen)) < len(chosen):
        twice = next(j for j in chosen if chosen.count(j) > 1)
        raise TableError(f"--columns names {names[twice]!r} twice. Name each column once.")
    return chosen


def _flaw(values: Floats, name: str, unnamed_first: bool) -> str | None:
    """Why a column of numbers is no measurement, if it is not."""
    present = values[np.isfinite(values)]
    if not len(present):
        return EMPTY
    if 2 * len(present) < len(values):
        return "gaps in most rows"
    steps = np.diff(present)
    if not steps.any():
        return CONSTANT
    if _TIME.fullmatch(name) and (steps >= 0).all():
        return "a time stamp, which can set the direction of the flow if you give it as --order"
    counts = len(present) >= _SHORTEST_COUNTER and present[0] in (0, 1) and (steps == 1).all()
    if unnamed_first or counts or (_INDEX.fullmatch(name) and (present == present.round()).all()):
        return "an index or identifier"
    return None


def finish(
    values: Floats | sparse.csr_matrix,
    names: list[str],
    order: Floats | None,
    notices: list[str],
    left_out: dict[str, list[str]],
) -> Table:
    """Mark the rows with gaps, and refuse what leaves nothing to fit."""
    reasons = [f"Left out {listing(group)}: {reason}." for reason, group in left_out.items()]
    if len(names) < 2:
        found = f"only {names[0]!r} is usable" if names else "none is usable"
        remedy = "Name two or more with --columns, or save a table with a column for each variable."
        problem = f"A flow needs two or more columns of numbers, and {found}."
        raise TableError(" ".join([problem, *notices, *reasons[:10], remedy]))
    notices = notices + reasons
    if isinstance(values, np.ndarray):
        rows, columns = np.nonzero(~np.isfinite(values))
    else:
        entries = np.flatnonzero(~np.isfinite(values.data))
        rows, columns = values.indptr.searchsorted(entries, "right") - 1, values.indices[entries]
    usable = np.ones(values.shape[0], bool)
    usable[rows] = False
    if len(rows):
        gaps = np.bincount(columns)
        worst = f"Column {names[gaps.argmax()]!r} has the most ({gaps.max():,})"
        if not usable.any():
            raise TableError(f"Every row has a gap. {worst}. Choose fuller columns with --columns.")
        advice = "; leave it out with --columns to keep more rows" if usable.mean() < 0.5 else ""
        notices.append(
            f"Skipped {(~usable).sum():,} of {counted(len(usable), 'row')} for gaps or infinite "
            f"values. {worst}{advice}."
        )
    return Table(values, names, usable, order, notices, None)
