"""Numbers from what users hold."""

import re
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eqflow_fit.hardware import has_float64


def as_tensor(x: Any) -> Tensor:
    """An array, a tensor or a sparse matrix in float64, on the CPU if its device has no such type."""
    if hasattr(x, "toarray"):
        x = x.toarray()
    if x.is_complex() if isinstance(x, Tensor) else getattr(x, "dtype", None) in _COMPLEX:
        raise ValueError("The data are complex. Give real and imaginary parts their own columns.")
    if isinstance(x, Tensor):
        return x.double() if has_float64(x.device) else x.cpu().double()
    try:
        return torch.from_numpy(np.array(unmasked(x), dtype=np.float64, order="C"))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Cannot read this {type(x).__name__} as a table of numbers ({error!s:.200}). "
            "Pass an array, tensor, DataFrame or AnnData with a row for each snapshot."
        ) from None


_COMPLEX = (np.complex64, np.complex128)
_SECONDS = {"ps": 1e-12, "ns": 1e-9, "[uµμ]s": 1e-6, "ms(ec)?": 1e-3, "s|sec(ond)?s?": 1}
_SECONDS |= {"min(ute)?s?": 60, "h|h(ou)?rs?": 3_600, "d|days?": 86_400, "y(ea)?rs?": 31_556_952}


def unmasked(x: Any) -> Any:
    """A masked array with gaps for its masked entries. Anything else as it is."""
    if not np.ma.is_masked(x):
        return x
    return x.astype(float if x.dtype.kind in "fiu" else object).filled(np.nan)


def seconds(text: str) -> float:
    """A time with its unit, such as ``0.01 sec``. NaN if it is none."""
    match = re.fullmatch(r"([-+]?\d*[.,]?\d+(?:e[-+]?\d+)?) ?(\w+)", text.strip().lower())
    for unit, size in _SECONDS.items():
        if match and re.fullmatch(unit, match[2]):
            return float(match[1].replace(",", ".")) * size
    return np.nan


def as_order(order: Any, rows: int, x: Any = None) -> Tensor:
    """Numbers, dates or ordered categories as one number for each row of ``x``, NaN where unknown."""
    frame = getattr(x, "obs", x)
    if isinstance(order, str):
        try:
            order = frame[order]
        except (LookupError, TypeError, ValueError):
            raise ValueError(
                f"The data have no column {order!r}. Give the order's values."
            ) from None
    if hasattr(order, "iloc") and hasattr(frame, "iloc") and not order.index.equals(frame.index):
        labels = frame.index if len(frame) == rows else frame.columns
        if not (order.index.is_unique and order.index.isin(labels).any()):
            raise ValueError(
                "The labels of the order do not match those of the rows. Give it the table's index, "
                "or pass order.to_numpy() to match by position."
            )
        order = order.reindex(labels)
    categories = getattr(order, "cat", order)
    if getattr(categories, "ordered", False):
        order = np.where(np.asarray(categories.codes) < 0, np.nan, categories.codes)
    values = np.asarray(order.cpu() if isinstance(order, Tensor) else unmasked(order))
    if values.dtype.kind in "mM":
        values = np.where(np.isnat(values), np.nan, values.astype(np.int64))
    if values.dtype.kind in "OUT" and values.ndim == 1:
        times = np.array([seconds(str(cell)) for cell in values])
        values = times if np.isfinite(times).mean() > 0.5 else values
    try:
        numbers = torch.from_numpy(values.astype(np.float64))
    except (TypeError, ValueError):
        raise ValueError(
            "The order must be numbers, dates or ordered categories. For labels, pass "
            "pandas.Categorical(labels, ['G1', 'S', 'G2'], ordered=True)."
        ) from None
    if numbers.shape != (rows,):
        raise ValueError(
            f"The order has shape {values.shape}. Give one value for each of {rows} rows."
        )
    return numbers
