"""Turn what users hold into a matrix of numbers."""

from typing import Any

import numpy as np
import torch
from torch import Tensor


def column_names(x: Any) -> list[str] | None:
    """The names of a DataFrame's or an AnnData's columns, if they tell the columns apart."""
    labels = getattr(x, "var_names", getattr(x, "columns", None))
    if labels is None:
        return None
    names = [str(label) for label in labels]
    return names if len(set(names)) == len(names) else None


def as_tensor(x: Any, columns: list[str] | None = None) -> Tensor:
    """An array, tensor, DataFrame or AnnData in float64.

    A table with named columns is reduced to ``columns``, in that order.
    """
    names = column_names(x)
    is_anndata = hasattr(x, "var_names")
    if columns and names and columns != names:
        if missing := [name for name in columns if name not in names]:
            raise ValueError(f"The flow needs the columns {missing}. The table has {names}.")
        order = [names.index(name) for name in columns]
        x = x[:, order] if is_anndata else x.iloc[:, order]
    if is_anndata:
        x = x.X
    if hasattr(x, "toarray"):
        x = x.toarray()
    if hasattr(x, "select_dtypes"):
        if other := list(x.select_dtypes(exclude=["number", "bool"]).columns):
            raise ValueError(f"The columns {other} are not numbers. Drop or convert them.")
        x = x.to_numpy(na_value=np.nan)
    if x.is_complex() if isinstance(x, Tensor) else getattr(x, "dtype", None) in _COMPLEX:
        raise ValueError("The data are complex. Give real and imaginary parts their own columns.")
    if isinstance(x, Tensor):
        return x.double()
    try:
        return torch.from_numpy(np.array(x, dtype=np.float64, order="C"))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Cannot read this {type(x).__name__} as a table of numbers ({error}). "
            "Pass an array, tensor, DataFrame or AnnData with a row for each snapshot."
        ) from None


_COMPLEX = (np.complex64, np.complex128)


def as_matrix(x: Any) -> Any:
    """Like :func:`as_tensor`, on the CPU, but sparse data stay a sparse matrix."""
    values = x.X if hasattr(x, "var_names") else x
    return values.tocsr() if hasattr(values, "tocsr") else as_tensor(values).detach().cpu()


def as_order(order: Any, rows: int) -> Tensor:
    """Numbers, dates or ordered categories as one number for each row, NaN where unknown."""
    categories = getattr(order, "cat", order)
    if getattr(categories, "ordered", False):
        order = np.where(np.asarray(categories.codes) < 0, np.nan, categories.codes)
    values = np.asarray(order.cpu() if isinstance(order, Tensor) else order)
    if values.dtype.kind in "mM":
        values = np.where(np.isnat(values), np.nan, values.astype(np.int64))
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
