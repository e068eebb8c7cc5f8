"""Binary tables with named columns: flow cytometry's FCS, and Parquet."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqflow_fit.inputs.arrays import unmasked
from eqflow_fit.inputs.frames import named_columns, with_index
from eqflow_fit.inputs.labels import TableError, find
from eqflow_fit.tables._columns import from_grid
from eqflow_fit.tables._table import Grid, Request, Table, check_size, extra


def cells_of(array: NDArray[Any]) -> NDArray[Any]:
    """A column as a grid holds it."""
    if array.dtype.kind == "c":
        raise TableError("The array is complex. Save its real and imaginary parts as columns.")
    if array.dtype.kind == "m":
        return np.char.add((array / np.timedelta64(1, "s")).astype(str), " s")
    if array.dtype.kind == "S":
        return np.char.decode(array, "utf-8", "replace")
    return array.astype(str) if array.dtype.kind == "M" else np.asarray(unmasked(array))


def from_frame(frame: Any, request: Request, notices: list[str]) -> Table:
    """The table in a data frame, a structured array or a mapping of vectors."""
    columns = named_columns(frame) or {}
    categories = [j for j, kind in enumerate(getattr(frame, "dtypes", ())) if kind == "category"]
    grid = Grid(
        list(columns), list(map(cells_of, columns.values())), notices, categories=categories
    )
    return from_grid(grid, request)


def read_parquet(path: Path, request: Request) -> Table:
    """The whole file. An index that pandas saved counts if it holds labels or has a name."""
    file = extra("pyarrow.parquet").ParquetFile(path)
    check_size(file.metadata.num_rows, file.metadata.num_columns)
    return from_frame(with_index(file.read().to_pandas()), request, [])


def read_fcs(path: Path, request: Request) -> Table:
    """The events, with gains and logarithmic amplifiers undone. Channels have their short names."""
    # Many instruments state the end of the data one byte late, in one or both of its places.
    lenient = {"ignore_offset_error": True, "ignore_offset_discrepancy": True}
    data_set, starts = partial(extra("flowio").FlowData, str(path), **lenient), [0]
    while step := int(data_set(only_text=True, nextdata_offset=starts[-1]).text.get("nextdata", 0)):
        starts.append(starts[-1] + abs(step))
    chosen = find("--key", request.key or "1", [str(n + 1) for n in range(len(starts))])
    header = data_set(only_text=True, nextdata_offset=starts[chosen])
    check_size(header.event_count, header.channel_count)
    file = data_set(nextdata_offset=starts[chosen])
    stains = {
        stain.casefold(): name
        for stain, name in zip(file.pns_labels, file.pnn_labels, strict=True)
        if stain
    }
    if request.columns:
        names = [stains.get(name.strip().casefold(), name) for name in request.columns]
        request = replace(request, columns=names)
    notices = [f"Read data set {chosen + 1} of {len(starts)}. --key chooses."] * (len(starts) > 1)
    if any("spill" in keyword for keyword in file.text):
        notices += [
            "The file has a spillover matrix, which was not applied. Export compensated events."
        ]
    events = file.as_array(preprocess=True).reshape(file.event_count, file.channel_count)
    return from_grid(Grid(list(file.pnn_labels), list(events.T), notices), request)
