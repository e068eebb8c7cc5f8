"""Numbers from what users hold."""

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


def unmasked(x: Any) -> Any:
    """A masked array with gaps for its masked entries. Anything else as it is."""
    if not np.ma.is_masked(x):
        return x
    return x.astype(float if x.dtype.kind in "fiu" else object).filled(np.nan)
