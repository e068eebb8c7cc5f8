"""Choose the columns to fit, and say what was left out."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from eqflow_fit.inputs.columns import CONSTANT, EMPTY, flaw
from eqflow_fit.inputs.frames import transposed
from eqflow_fit.names import listing, tidy, unique_names
from eqflow_fit.tables._labels import counted, find, matches
from eqflow_fit.tables._numbers import Column
from eqflow_fit.tables._order import read_order, split_order
from eqflow_fit.tables._table import Floats, Grid, Request, Table, TableError

_MOST_STRAY_NOTICES = 5


def from_grid(grid: Grid, request: Request) -> Table:
    """The columns that the user named, or else those that look like measurements."""
    if not grid.columns or not len(grid.columns[0]):
        raise TableError("The table has no data rows. Export it again.")
    header = [tidy(name) for name in grid.header or ()][: len(grid.columns)]
    header += [""] * (len(grid.columns) - len(header))
    names, notices = unique_names(header), list(grid.notices)
    columns = [Column.of(cells, request.decimal) for cells in grid.columns]
    grid = replace(grid, marks=grid.marks.union(*(column.marks for column in columns)))
    names_columns = request.columns and matches(request.columns[0], names)
    may_turn = request.transpose or (
        request.transpose is None and not names_columns and len(names) > 4
    )
    if may_turn and (table := _transposed(grid, names, columns, request)):
        return table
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
        reason = None if request.columns else flaw(values, header[j], unnamed_first)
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
    matrix = np.column_stack(list(kept.values())) if kept else np.empty((0, 0))
    return finish(matrix, [names[j] for j in kept], order, notices, left_out)


def named(typed: Sequence[str], names: list[str]) -> list[int]:
    """The indices of the columns in ``--columns``."""
    chosen = [find("--columns", name, names) for name in typed]
    if len(set(chosen)) < len(chosen):
        twice = next(j for j in chosen if chosen.count(j) > 1)
        raise TableError(f"--columns names {names[twice]!r} twice. Name each column once.")
    return chosen


def from_matrix(
    values: Floats | sparse.csr_matrix,
    names: list[str],
    request: Request,
    order: Floats | None,
    notices: list[str],
) -> Table:
    """Genes may be called T or ID1, so here only empty and constant columns are left out."""
    if request.columns:
        chosen = named(request.columns, names)
        return finish(values[:, chosen], [names[j] for j in chosen], order, notices, {})
    if isinstance(values, np.ndarray):
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    else:
        low, high = (bound(axis=0).toarray().ravel() for bound in (values.nanmin, values.nanmax))
    flaws = {EMPTY: np.isnan(low), CONSTANT: low == high}
    left_out = {
        why: [names[j] for j in np.flatnonzero(at)] for why, at in flaws.items() if at.any()
    }
    kept = np.flatnonzero(low < high)
    values = values[:, kept] if left_out else values
    return finish(values, [names[j] for j in kept], order, notices, left_out)


def _transposed(
    grid: Grid, names: list[str], columns: list[Column], request: Request
) -> Table | None:
    """The table with its rows as columns, if that is asked for or plainly needed."""
    cells = {
        name: column.cells.astype(object) if column.is_text else column.numbers(name, grid)
        for name, column in zip(names, columns, strict=True)
        if column.is_text or not np.isnan(np.fmax(column.point, column.comma)).all()
    }
    try:
        turned = transposed(None, cells, request.transpose)
    except ValueError as error:
        raise TableError(str(error)) from None
    if not turned:
        return None
    if request.order is not None:
        raise TableError(
            "A transposed table has no column for --order. Leave it out, or use --reverse."
        )
    values = turned.matrix.numpy()
    genes = turned.names or unique_names([""] * values.shape[1])
    return from_matrix(values, genes, request, None, grid.notices + turned.notices)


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
