"""Results as CSV."""

import csv
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_CELLS_AT_ONCE = 100_000


def velocities_csv(names: Sequence[str], velocities: NDArray[Any]) -> bytes:
    r"""UTF-8 with a column ``v_<name>`` for each name, and empty fields for what is not finite.

    The prefix also keeps a spreadsheet from running a name such as ``=A1`` as a formula.

    >>> velocities_csv(["x", "a,b"], np.array([[1 / 3, -2], [np.nan, np.nan]]))
    b'v_x,"v_a,b"\n0.333333333,-2\n,\n'
    """
    return numbers_csv([f"v_{name}" for name in names], velocities)


def numbers_csv(names: Sequence[str], rows: NDArray[Any]) -> bytes:
    """UTF-8 with nine significant digits, and empty fields for what is not finite."""
    header = io.StringIO()
    csv.writer(header).writerow(names)
    parts = [header.getvalue().removesuffix("\r\n").encode() + b"\n"]
    row = b",".join([b"%.9g"] * len(names)) + b"\n"
    gap = b"" if len(names) > 1 else b'""'  # readers skip a blank line
    step = max(1, _CELLS_AT_ONCE // len(names))
    for start in range(0, len(rows), step):
        block = rows[start : start + step]
        cells = np.where(np.isfinite(block), block, np.nan).ravel().tolist()
        parts.append((row * len(block) % tuple(cells)).replace(b"nan", gap))
    return b"".join(parts)
