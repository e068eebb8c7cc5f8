"""Flow cytometry's FCS files."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eqflow_fit.names import TableError, find, listing, matches
from eqflow_fit.tables._columns import from_grid
from eqflow_fit.tables._table import Floats, Grid, Request, Table, check_size, extra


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
    if request.columns:
        request = replace(request, columns=[_channel(file, name) for name in request.columns])
    notices = [f"Read data set {chosen + 1} of {len(starts)}. --key chooses."] if starts[1:] else []
    events = file.as_array(preprocess=True).reshape(file.event_count, file.channel_count)
    notices += _compensate(file, events) if request.compensate else []
    return from_grid(Grid(list(file.pnn_labels), list(events.T), notices), request)


def _channel(file: Any, name: str) -> str:
    pairs = zip(file.pns_labels, file.pnn_labels, strict=True)
    stained = [channel for stain, channel in pairs if matches(name, [stain])]
    if not stained or matches(name, file.pnn_labels):
        return name
    if stained[1:]:
        raise TableError(f"The stain {name!r} is on {listing(stained)}. Name one of those.")
    return str(stained[0])


def _compensate(file: Any, events: Floats) -> list[str]:
    """Undo, in place, the light that each dye spills into the others' channels."""
    text = next(filter(None, map(file.text.get, ("spillover", "spill", "comp"))), "0")
    count, *cells = (cell.strip() for cell in text.split(","))
    try:
        names, size = cells[: len(cells) - int(count) ** 2], int(count)
        spill = np.array(cells[len(names) :], float).reshape(size, size)
        is_done = any(each.endswith(f"Comp-{name}") for name in names for each in file.pnn_labels)
        if is_done or np.allclose(spill := spill / spill.diagonal()[:, None], np.eye(size)):
            return []
        listed = [find("spillover", name, file.pnn_labels) for name in names]
        channels = listed or file.fluoro_indices
        events[:, channels] = np.linalg.solve(spill.T, events[:, channels].T).T
    except ValueError:
        raise TableError(
            "Its spillover matrix is malformed, or is not for these channels. Export compensated "
            "events, or give --no-compensate to fit them as they are."
        ) from None
    return [
        "Applied its spillover matrix. If the events were compensated already, give --no-compensate."
    ]
