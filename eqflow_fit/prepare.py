"""Check a user's matrix, and turn it into shuffled, standardised points."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import torch
from torch import Tensor

from eqflow_fit.names import listing
from eqflow_fit.space import WIDEST, Space, chunks

_FEWEST_ROWS = 20
_DEFAULT_COMPONENTS = 20
_ARCSINH = (
    "Compensated cytometry needs --arcsinh 150 (in Python, arcsinh=150), or 5 for mass cytometry."
)


@dataclass(frozen=True)
class Prepared:
    """The ``points`` to fit, the ``rows`` that they came from, and the way back to the user's units."""

    points: Tensor
    rows: Tensor
    names: list[str]
    space: Space
    mean: Tensor
    std: Tensor
    notices: list[str]


def prepare(
    matrix: Any,
    columns: list[str] | None,
    space: Space,
    pca: int | None,
    rng: torch.Generator,
    keeps_all: bool = False,
) -> Prepared:
    """Apply a transform and ``pca`` to a float64 tensor or a sparse matrix, or refuse it with the reason."""
    _check(matrix, space.log1p)
    width, notices = matrix.shape[1], []
    is_small = isinstance(matrix, Tensor) and width <= WIDEST
    labels = columns or [str(j) for j in range(width)]
    if is_small and not (space.log1p or space.tensors()):
        space = space.unwrapping(matrix)
    if space.wraps is not None:
        angles = listing([labels[j] for j in space.wraps[1].nonzero()[:, 0]])
        notices.append(f"Took {angles} for an angle that wraps round, and joined its ends.")
    if pca is None and width > WIDEST:
        pca = _DEFAULT_COMPONENTS
    if pca is not None and space.axes is None:
        if isinstance(pca, bool) or not isinstance(pca, Integral) or not 2 <= int(pca) <= width:
            raise ValueError(f"pca must be a whole number from 2 to {width}, not {pca!r}.")
        space = space.with_components(matrix, int(pca), rng)
    values = space.variables_of(matrix)
    names = space.names(columns, values.shape[1])
    if values.shape[1] < 2:
        raise ValueError("The columns all rise and fall as one, so nothing can go round. Add more.")
    if pca is not None:
        notices.append(f"The {width:,} columns were reduced to {len(names)} components.")
    if flat := (values == values[0]).all(0).nonzero().flatten().tolist():
        which = listing([labels[j] for j in flat])
        raise ValueError(f"The columns [{which}] are constant, so nothing moves there. Drop them.")
    if not (space.log1p or space.tensors()) and _looks_compensated(values):
        notices.append(f"The values are skewed, and some are negative. {_ARCSINH}")
    if pca is None and not keeps_all:
        space = space.without_dependent(values)
    if space.kept is not None:
        values, every, names = values[:, space.kept], names, space.names(columns, width)
        notices.append(
            f"The columns [{listing([name for name in every if name not in names])}] are sums of "
            "multiples of the others, so they were not fitted. They move as those sums do."
        )

    rows = torch.randperm(len(values), generator=rng)
    if (far := _far_out(values[rows])).any():
        notices.append(f"{int(far.sum()):,} of the rows lie far from the rest and were not fitted.")
        rows = rows[~far]
    values = values[rows]
    size = values.abs().amax(0)  # so that squares neither overflow nor vanish
    mean, std = values.mean(0), (values / size).std(0) * size
    return Prepared((values - mean) / std, rows, names, space, mean, std, notices)


def _check(matrix: Any, log1p: bool) -> None:
    if matrix.ndim != 2 or matrix.shape[1] < 2:
        raise ValueError(
            f"The data have shape {tuple(matrix.shape)}. Give a row for each snapshot and two or "
            "more columns: in one dimension only a flow that stands still preserves anything."
        )
    if (count := matrix.shape[0]) < _FEWEST_ROWS:
        raise ValueError(
            f"The data have {count} rows, too few to show a distribution. Give at least "
            f"{_FEWEST_ROWS}, and thousands if you can. If snapshots are columns, transpose."
        )
    ends = torch.cat([torch.stack(part.aminmax(dim=1), 1) for part in chunks(matrix)])
    if gaps := (~ends.isfinite().all(1)).nonzero().flatten().tolist():
        raise ValueError(
            f"{len(gaps)} of {count} rows hold NaN or infinity, first row {gaps[0]} "
            "(counting from 0). Drop or fill them."
        )
    if log1p and ends.min() <= -1:
        raise ValueError(
            f"log1p needs values above -1, and the least is {ends.min():g}. Leave it off for "
            f"data that are already scaled or logged. {_ARCSINH}"
        )


def _looks_compensated(values: Tensor) -> bool:
    """Whether the values are intensities over decades, with the dimmest scattered about zero."""
    low, middle, high = values[:100_000].quantile(values.new_tensor([0.002, 0.5, 0.998]), 0)
    return bool(((low < 0) & (high > 200) & (high - middle > 2 * (middle - low))).any())


def _far_out(values: Tensor) -> Tensor:
    """The outlying rows, which would otherwise set the scale of everything."""
    far = torch.zeros(len(values), dtype=torch.bool)
    low, high = values[:100_000].quantile(values.new_tensor([0.01, 0.99]), 0)
    for index in (high > low).nonzero().flatten():
        column, width = values[:, index], high[index] - low[index]
        for beyond in ((column - high[index]) / width, (low[index] - column) / width):
            # A spike of the dynamics has rows all along its way out. A glitch lies past a gap.
            steps = torch.cat([beyond.new_zeros(1), beyond[beyond > 0].sort().values])
            if len(past_gaps := steps[1:][steps[1:] > 3 + 2 * steps[:-1]]):
                far |= beyond >= past_gaps[0]
    return far
