"""Binary tables with named columns: flow cytometry's FCS, and Parquet."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eqflow_fit.tables._columns import from_grid
from eqflow_fit.tables._table import Grid, Request, Table, check_size, extra


def cells_of(series: pd.Series) -> NDArray[Any]:
    """A column as a grid holds it."""
    if series.dtype.kind in "fiu":
        return np.asarray(series.to_numpy(np.float64, na_value=np.nan))
    return np.asarray(series.astype(object).where(series.notna(), None))


def from_frame(frame: pd.DataFrame, request: Request, notices: list[str]) -> Table:
    """The table in a data frame."""
    columns = [cells_of(column) for _, column in frame.items()]
    return from_grid(Grid(list(map(str, frame)), columns, notices), request)


def read_parquet(path: Path, request: Request) -> Table:
    """The whole file. An index that pandas saved counts if it holds labels or has a name."""
    file = extra("pyarrow.parquet").ParquetFile(path)
    check_size(file.metadata.num_rows, file.metadata.num_columns)
    frame = file.read().to_pandas()
    is_plain = frame.index.name is None and frame.index.dtype.kind in "iu"
    return from_frame(frame.reset_index(drop=is_plain, allow_duplicates=True), request, [])


def read_fcs(path: Path, request: Request) -> Table:
    """The events, with gains and logarithmic amplifiers undone. Channels have their short names."""
    flow_data = extra("flowio").FlowData
    header = flow_data(str(path), only_text=True)
    check_size(int(header.text["tot"]), int(header.text["par"]))
    file = flow_data(str(path))
    stains = {
        stain.casefold(): name
        for stain, name in zip(file.pns_labels, file.pnn_labels, strict=True)
        if stain
    }
    if request.columns:
        names = [stains.get(name.strip().casefold(), name) for name in request.columns]
        request = replace(request, columns=names)
    notices = ["The file has a spillover matrix, which was not applied. Export compensated events."]
    has_spill = any("spill" in keyword for keyword in file.text)
    events = file.as_array(preprocess=True)
    return from_grid(Grid(list(file.pnn_labels), list(events.T), notices * has_spill), request)
