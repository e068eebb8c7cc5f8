"""Relations that hold to rounding. A ring that obeys one may be mere arithmetic, as sine and cosine are."""

import torch

from eqflow_fit.methods.equations.library import Library
from eqflow_fit.methods.findings import Task
from eqflow_fit.methods.polynomials import monomial_values

_ROUNDING = 0.005  # of a column's spread, as two decimals leave in a sine
_MOST_COLUMNS, _MOST_ROWS = 10, 2_000


def exact_quadratic(task: Task) -> str | None:
    """A quadratic equation that every row obeys, in the user's units, if there is one."""
    points = task.points[:_MOST_ROWS]
    rows, dim = points.shape
    if dim > _MOST_COLUMNS or rows < 2 * (dim + 1) * (dim + 2):
        return None
    standard = torch.stack(monomial_values(points, 2), 1)
    _, sizes, axes = torch.linalg.svd(standard, full_matrices=False)
    if sizes[-1] > _ROUNDING * rows**0.5:
        return None
    library = Library(task.names, task.mean, task.std, 2, [])
    terms = library(points)
    weights = torch.linalg.lstsq(terms, standard @ axes[-1:].T, driver="gelsd").solution[:, 0]
    shares = weights.abs() * terms.norm(dim=0)
    weights = weights / library.units() * (shares > 2 * _ROUNDING * shares.max())
    weights = weights / weights[weights.nonzero()[-1]]
    parts = [
        f"{'+-'[weight < 0]} {abs(weight):.3g}" + f" {label}" * (label != "1")
        for weight, label in zip(weights.tolist(), library.labels(), strict=True)
        if weight
    ]
    return " ".join(parts[::-1]).removeprefix("+ ") + " = 0"
