"""Excel workbooks."""

import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np

from eqflow_fit.names import TableError, counted, find, only_table
from eqflow_fit.tables._columns import from_grid
from eqflow_fit.tables._layout import SAMPLE_ROWS, Layout, find_layout, without_footer
from eqflow_fit.tables._table import Grid, Request, Table, check_size, extra

Row = tuple[int, list[Any]]  # the row's number in the sheet, and its cells
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row(?=[^>]* hidden="(?:1|true)")[^>]* r="(\d+)"')


def read_workbook(path: Path, request: Request) -> Table:
    """The table on the sheet named by ``--key``, or on the only sheet that has one."""
    load = extra("openpyxl").load_workbook
    with path.open("rb") as file, closing(load(file, read_only=True, data_only=True)) as book:
        names = [sheet.title for sheet in book.worksheets]
        if request.key is None:
            tables = [name for name in names if len(names) > 1 and _has_table(book[name])]
            name, notices = only_table("sheet", names, tables)
        else:
            name, notices = names[find("--key", request.key, names)], []
        rows, hidden = list(_rows(book[name])), _filtered_out(path, book[name], notices)
    if not rows:
        raise TableError(
            f"Sheet {name!r} is empty. If it holds formulas, open and save it in a spreadsheet "
            "program, so that their values are stored."
        )
    width = max(len(cells) for _, cells in rows)
    check_size(len(rows), width)
    margin = min(next(j for j, cell in enumerate(row) if cell is not None) for _, row in rows)
    rows = [(number, cells[margin:] + [None] * (width - len(cells))) for number, cells in rows]
    layout = _layout(rows[:SAMPLE_ROWS])
    body = rows[layout.start :]
    cells = np.array([cells for _, cells in body], object).reshape(len(body), width - margin)
    grid = without_footer(list(cells.T), layout, lambda row: f"row {body[row][0]}")
    kept = len(grid.columns[0])
    if empty := kept and body[kept - 1][0] - body[0][0] + 1 - kept:
        notices.append(f"Skipped {counted(empty, 'empty row')}, with no row in the results.")
    shown = np.flatnonzero([number not in hidden for number, _ in body[:kept]])
    visible = [column[shown] for column in grid.columns]
    notices += grid.notices
    grid = Grid(grid.header, visible, notices, lambda row: f"row {body[shown[row]][0]}")
    table = from_grid(grid, request)
    if not len(table.usable) == len(shown) < kept:
        return table
    # Hidden rows keep their places, so that the results line up with the sheet.
    values, order = np.full((kept, table.values.shape[1]), np.nan), np.full(kept, np.nan)
    values[shown], order[shown] = table.values, np.nan if table.order is None else table.order
    hint = None if table.order is None else order
    return replace(table, values=values, usable=np.asarray(np.isfinite(values).all(1)), order=hint)


def _filtered_out(path: Path, sheet: Any, notices: list[str]) -> set[int]:
    """The numbers of the rows that a filter hides. openpyxl tells only if it loads every cell."""
    with ZipFile(path) as archive:
        xml = archive.read(sheet._worksheet_path)
        tables = [archive.read(x) for x in archive.namelist() if x.startswith("xl/tables/")]
    hidden = set(map(int, _HIDDEN_ROW.findall(xml)))
    is_filtered = b"autoFilter" in xml or any(b"autoFilter" in table for table in tables)
    count = counted(len(hidden), "hidden row")
    if hidden and is_filtered:
        notices.append(f"Skipped {count}. Clear the filter to fit them.")
    elif hidden:
        notices.append(f"Fitted {count}. Delete them to leave them out.")
    return hidden if is_filtered else set()


def _rows(sheet: Any) -> Iterator[Row]:
    """The rows that are not empty. pandas would first pad them all out to the furthest cell."""
    sheet.reset_dimensions()  # the stated size counts formatted cells, and is often wrong
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [None if isinstance(cell, str) and not cell.strip() else cell for cell in row]
        while cells and cells[-1] is None:
            cells.pop()
        if cells:
            yield number, cells


def _layout(rows: list[Row]) -> Layout:
    return find_layout([["" if cell is None else str(cell) for cell in row] for _, row in rows])


def _has_table(sheet: Any) -> bool:
    rows = list(islice(_rows(sheet), SAMPLE_ROWS))
    if not rows:
        return False
    layout = _layout(rows)
    return len(layout.numeric) >= 2 and len(rows) - layout.start >= 2
