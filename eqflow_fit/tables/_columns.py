"""Choose the columns to fit, and say what was left out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eqflow_fit.names import TableError, counted, find, listing, matches, tidy, unique_names
from eqflow_fit.space import WIDEST
from eqflow_fit.tables._cells import Column, read_order, split_order
from eqflow_fit.tables._measurements import (
    CONSTANT,
    EMPTY,
    INDEX,
    TEXT,
    Columns,
    flaws,
    missing_codes,
    remarks,
)
from eqflow_fit.tables._reshape import arranged
from eqflow_fit.tables._table import Floats, Grid, Matrix, Request, Table

_MOST_STRAY_NOTICES = 5


def from_grid(grid: Grid, request: Request) -> Table:
    """The columns that the user named, or else those that look like measurements."""
    if not grid.columns or not len(grid.columns[0]):
        raise TableError("The table has no data rows. Export it again.")
    header = [tidy(name) for name in grid.header or ()][: len(grid.columns)]
    header += [""] * (len(grid.columns) - len(header))
    names = unique_names(header)
    parsed = (Column.of(cells, request.decimal) for cells in grid.columns)
    columns = dict(zip(names, parsed, strict=True))
    grid = replace(grid, marks=grid.marks.union(*(column.marks for column in columns.values())))
    _refuse_second_header(columns, grid)
    cells: Columns = {}
    if request.transpose or not (request.columns and matches(request.columns[0], names)):
        for j, (name, column) in enumerate(columns.items()):
            if column.cells.dtype.kind in "mM":
                cells[name] = column.cells
            elif column.is_text or j in grid.categories:
                cells[name] = column.cells.astype(object)
            elif header[j] or column.has_numbers:  # trailing separators are not worth a word
                cells[name] = column.numbers(name, grid)
    cells, notices, turned = arranged(cells, request.transpose, None)
    known = {names[0]: INDEX} if grid.header and not header[0] and names[0] in cells else {}
    if notices:
        names, known = list(cells), {}
        columns = {name: Column.of(each) for name, each in cells.items()}
    else:
        cells = {name: each for name, each in cells.items() if name not in names[: grid.labels]}
    notices, order, hint = grid.notices + notices, None, None
    if request.order is not None:
        place, labels = split_order(request.order, names)
        hint = names[place]
        order = read_order(hint, columns[hint], labels, notices, grid)

    if request.columns:
        chosen = [names[j] for j in named(request.columns, names)]
        if hint in chosen:
            notices.append(f"Left out {hint!r}, since it is the --order column.")
        kept = {name: _numbers(name, columns[name], grid) for name in chosen if name != hint}
    else:
        reasons = flaws(cells, turned) | known
        if len(cells) > WIDEST:  # components ignore them, and they get a velocity of zero
            reasons = {name: reason for name, reason in reasons.items() if reason != CONSTANT}
        kept = {name: each for name, each in cells.items() if name not in reasons and name != hint}
        for name in (name for name in reasons if reasons[name] == TEXT and columns[name].is_text):
            if columns[name].has_numbers:
                reasons[name] = f"text among numbers, such as {columns[name].first_word(grid)}"
        notices += remarks({name: why for name, why in reasons.items() if name != hint}, kept)

    strays = [name for name in kept if columns[name].words.any()]
    notices += [
        f"Column {name!r} has text in {counted(int(columns[name].words.sum()), 'cell')}, first "
        f"{columns[name].first_word(grid)}. Text counts as a gap."
        for name in strays[:_MOST_STRAY_NOTICES]
    ]
    if rest := strays[_MOST_STRAY_NOTICES:]:
        notices.append(f"Text also counts as gaps in {listing(rest)}.")
    matrix = np.column_stack(list(kept.values())) if kept else np.empty((0, 0))
    if not turned:
        return finish(matrix, list(kept), order, notices)
    table = from_matrix(matrix, list(kept), order, notices)
    return replace(table, reading={"transposed": True})


def _numbers(name: str, column: Column, grid: Grid) -> Floats:
    if not np.isfinite(values := column.numbers(name, grid)).any():
        example = f", only text such as {column.first_word(grid)}" if column.is_text else ""
        raise TableError(f"Column {name!r} has no numbers{example}. Take it out of --columns.")
    return values


def _refuse_second_header(columns: dict[str, Column], grid: Grid) -> None:
    """Rows below other names would pass for more rows of the first table."""
    numeric = {name: x for name, x in columns.items() if x.has_numbers and not x.is_text}
    for row in np.flatnonzero(np.all([column.words for column in numeric.values()], 0))[:100]:
        found = [tidy(column.cells[row]) for column in numeric.values()]
        if len(set(found)) == len(found) > 1 and found != list(numeric):
            raise TableError(
                f"Another table begins in {grid.place(int(row))}, with the names {listing(found)}. "
                "Save each table as its own file."
            )


def named(typed: Sequence[str], names: list[str]) -> list[int]:
    """The indices of the columns in ``--columns``."""
    chosen = [find("--columns", name, names) for name in typed]
    if len(set(chosen)) < len(chosen):
        twice = next(j for j in chosen if chosen.count(j) > 1)
        raise TableError(f"--columns names {names[twice]!r} twice. Name each column once.")
    return chosen


def from_matrix(
    values: Matrix, names: list[str], order: Floats | None, notices: list[str]
) -> Table:
    """The table in a matrix of genes, which may have any names. Only empty or constant ones go."""
    if isinstance(values, np.ndarray):
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    else:
        low, high = (bound(axis=0).toarray().ravel() for bound in (values.nanmin, values.nanmax))
    is_kept = low < high if len(names) <= WIDEST else low <= high
    kept, dropped = np.flatnonzero(is_kept), np.flatnonzero(~is_kept)
    left_out = {names[j]: CONSTANT if low[j] == high[j] else EMPTY for j in dropped}
    values = values[:, kept] if left_out else values
    return finish(values, [names[j] for j in kept], order, notices + remarks(left_out, {}))


def finish(values: Matrix, names: list[str], order: Floats | None, notices: list[str]) -> Table:
    """Mark the rows with gaps, and refuse what leaves nothing to fit."""
    if len(names) < 2:
        found = f"only {names[0]!r} is usable" if names else "none is usable"
        remedy = "Name two or more with --columns, or save a table with a column for each variable."
        problem = f"A flow needs two or more columns of numbers, and {found}."
        raise TableError(" ".join([problem, *notices[:15], remedy]))
    if isinstance(values, np.ndarray):
        values, codes = missing_codes(values)
        if codes:
            reason = "it recurs far from all others"
            notices.append(f"Took {listing(codes)} for a missing value: {reason}.")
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
    return Table(values, names, usable, order, notices)
