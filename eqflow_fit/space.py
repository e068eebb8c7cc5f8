"""The way from a user's values to the variables of a fit, and back."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from eqflow_core.runtime import seeded
from eqflow_fit.hardware import has_float64
from eqflow_fit.names import TableError

WIDEST = 100  # columns; more are reduced to components
_CELLS_AT_ONCE = 2**23
_PCA_CELLS = 10**8
_CHECKED_ROWS, _ROUNDING = 20_000, 2e-3


def as_tensor(x: Any) -> Tensor:
    """An array, a tensor or a sparse matrix in float64, on the CPU if its device has no such type."""
    if hasattr(x, "toarray"):
        x = x.toarray()
    require_real(x)
    if isinstance(x, Tensor):
        return x.double() if has_float64(x.device) else x.cpu().double()
    try:
        return torch.from_numpy(np.array(unmasked(x), dtype=np.float64, order="C"))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Cannot read this {type(x).__name__} as a table of numbers ({error!s:.200}). "
            "Pass an array, tensor, DataFrame or AnnData with a row for each snapshot."
        ) from None


def require_real(x: Any) -> None:
    """Refuse a complex array or tensor."""
    if str(getattr(x, "dtype", "")).removeprefix("torch.").startswith("complex"):
        raise TableError("The data are complex. Give real and imaginary parts their own columns.")


def unmasked(x: Any) -> Any:
    """A masked array with gaps for its masked entries. Anything else as it is."""
    if not np.ma.is_masked(x):
        return x
    return x.astype(float if x.dtype.kind in "fiu" else object).filled(np.nan)


def chunks(matrix: Any) -> Iterator[Tensor]:
    """A tensor or a sparse matrix as dense rows, a few at a time."""
    step = max(1, min(_CELLS_AT_ONCE // max(matrix.shape[1], 1), 65_536))
    for start in range(0, max(matrix.shape[0], 1), step):
        yield as_tensor(matrix[start : start + step])


@dataclass(frozen=True)
class Space:
    """An optional logarithm or arcsinh, then optional principal components of the standardised columns.

    Arguments:
        log1p: Whether to take ``log(1 + x)``.
        centre: The mean of each column after that, shape ``(columns,)``.
        scale: Its spread, or zero for a constant column.
        axes: The components, shape ``(columns, variables)``.
        cofactor: If given, take ``arcsinh(x / cofactor)``.
        cycle: Two more axes, which only say where on a cycle a row is.
        kept: If given, the columns to fit. The others are combinations of these.
        spans: Those combinations, shape ``(kept, columns)``.
        wraps: For angles that wrap, the value above which a turn is taken off, and that turn. Shape
            ``(2, columns)``.
    """

    log1p: bool = False
    centre: Tensor | None = None
    scale: Tensor | None = None
    axes: Tensor | None = None
    cofactor: Tensor | None = None
    cycle: Tensor | None = None
    kept: Tensor | None = None
    spans: Tensor | None = None
    wraps: Tensor | None = None

    def unwrapping(self, x: Tensor) -> "Space":
        """Join the ends of each angle whose values reach both ends of a turn, and leave a gap between."""
        wraps = x.new_zeros(2, x.shape[1])
        for j, column in enumerate(x[:_CHECKED_ROWS].sort(0).values.T):
            for turn, start in product((360, 2 * math.pi), (0, -0.5)):
                ends = column[[0, -1]] / turn - x.new_tensor([start, start + 1])
                gap, place = column.diff().max(0)
                if -1e-4 < ends[0] < 0.01 and -0.01 < ends[1] < 1e-4 and gap > turn / 10:
                    wraps[:, j] = x.new_tensor([column[place] + gap / 2, turn])
        return replace(self, wraps=wraps) if wraps.any() else self

    def with_components(self, matrix: Any, count: int, rng: torch.Generator) -> "Space":
        """Find the leading components, from as many rows as fit in a few hundred megabytes."""
        rows = torch.randperm(matrix.shape[0], generator=rng)[: _PCA_CELLS // matrix.shape[1]]
        sample = matrix[rows.sort().values.numpy()]
        totals = [self.variables(part).sum(0) for part in chunks(sample)]
        centre = torch.stack(totals).sum(0) / len(rows)
        x = torch.cat([(self.variables(part) - centre).float() for part in chunks(sample)])
        scale = x.std(0) * (x.amax(0) > x.amin(0))
        x *= _inverse(scale)
        with seeded(0):
            _, sizes, axes = torch.svd_lowrank(x, min(count + 20, *x.shape), niter=6)
        axes = axes[:, :count][:, sizes[:count] > 1e-4 * sizes[0]]
        axes = axes * axes.gather(0, axes.abs().argmax(0)[None]).sign()
        return replace(self, centre=centre, scale=scale.double(), axes=axes.double())

    def without_dependent(self, values: Tensor) -> "Space":
        """Leave out the columns that earlier ones determine, as the last of some proportions is."""
        centre = values[:_CHECKED_ROWS].mean(0)
        centred = values[:_CHECKED_ROWS] - centre
        z, kept = normalize(centred / (size := centred.abs().amax(0)), dim=0, eps=1e-300), [0]
        if len(z) < 5 * z.shape[1] or not size.all():
            return self
        rest = z - z[:, :1] * (z[:, 0] @ z)
        for j in range(1, z.shape[1]):
            if (left := rest[:, j].norm()) > _ROUNDING:
                kept.append(j)
                rest = rest - rest[:, j, None] * (rest[:, j] @ rest) / left**2
        if not 2 <= len(kept) < z.shape[1]:
            return self
        spans = torch.linalg.lstsq((centred / size)[:, kept], centred).solution / size[kept, None]
        return replace(self, kept=torch.tensor(kept), spans=spans, centre=centre)

    def columns(self, variables: Tensor) -> Tensor:
        """The way back from :meth:`variables`. What the components leave out stays at its mean."""
        if self.kept is not None and self.centre is not None:
            variables = variables - self.centre[self.kept]
        x = self._linear(variables) + (0 if self.centre is None else self.centre)
        x = x if self.cofactor is None else x.sinh() * self.cofactor
        return x.expm1() if self.log1p else x

    def _linear(self, rates: Tensor) -> Tensor:
        if self.axes is not None and self.scale is not None:
            return rates[..., : self.axes.shape[1]] @ self.axes.to(rates).T * self.scale.to(rates)
        return rates if self.spans is None else rates @ self.spans.to(rates)

    def variables(self, x: Tensor) -> Tensor:
        """The variables at rows of the user's columns."""
        if self.wraps is not None:
            x = x - self.wraps[1].to(x) * (x > self.wraps[0].to(x))
        x = x.log1p() if self.log1p else x
        x = x if self.cofactor is None else (x / self.cofactor.to(x)).asinh()
        if self.axes is None or self.scale is None or self.centre is None:
            return x if self.kept is None else x[:, self.kept.to(x.device)]
        axes = self.axes if self.cycle is None else torch.cat([self.axes, self.cycle], 1)
        return (x - self.centre.to(x)) * _inverse(self.scale).to(x) @ axes.to(x)

    def variables_of(self, matrix: Any) -> Tensor:
        """:meth:`variables` for a tensor or sparse matrix of any size."""
        return torch.cat([self.variables(rows) for rows in chunks(matrix)])

    def velocities(self, x: Tensor, rates: Tensor) -> Tensor:
        """The rates of change of the columns at ``x``, from those of the variables."""
        rates = self._linear(rates)
        if self.cofactor is not None:
            return rates * x.hypot(self.cofactor.to(x))
        return rates * (1 + x) if self.log1p else rates

    def names(self, columns: list[str] | None, count: int) -> list[str]:
        """What to call the variables, if there are ``count`` columns."""
        if self.axes is not None:
            return [f"PC{i + 1}" for i in range(self.axes.shape[1])]
        if not columns or all(name.isdigit() for name in columns):
            columns = [f"x{i + 1}" for i in range(count)]
        columns = columns if self.kept is None else [columns[j] for j in self.kept]
        prefix = "log1p_" if self.log1p else "" if self.cofactor is None else "arcsinh_"
        return [prefix + name for name in columns]

    def tensors(self) -> dict[str, Tensor]:
        """The part that is saved as tensors."""
        return {name: value for name, value in vars(self).items() if isinstance(value, Tensor)}


def _inverse(scale: Tensor) -> Tensor:
    return scale.reciprocal().where(scale > 0, 0)
