"""From snapshots to a flow."""

import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import torch
from torch import Tensor

from eqflow_core._names import require_known
from eqflow_core._runtime import Device, generator, resolve_device
from eqflow_core.fitting import methods
from eqflow_core.fitting.arrays import as_matrix, as_order, column_names
from eqflow_core.fitting.findings import Findings, Task
from eqflow_core.fitting.model import Flow
from eqflow_core.fitting.orientation import alignment
from eqflow_core.fitting.prepare import prepare
from eqflow_core.fitting.summary import EITHER_WAY, equations_as_data, preservation


def fit(
    x: object,
    method: str = "auto",
    seed: int = 0,
    *,
    terms: Sequence[str] = (),
    order: object = None,
    reverse: bool = False,
    log1p: bool = False,
    pca: int | None = None,
    device: Device = "cpu",
    progress: bool = True,
) -> Flow:
    r"""Find a flow :math:`v` that preserves the distribution :math:`p` of unordered snapshots.

    .. math:: \nabla \cdot v + v \cdot \nabla \log p = 0

    Many flows may do so. Print the result to see whether the snapshots single one out.

    Arguments:
        x: The snapshots, shape ``(n, d)``, as an array, a tensor, a DataFrame, or an AnnData (its
            ``X``). Columns may have any units.
        method: ``"equations"`` finds sparse equations, and ``"cycle"`` the flow round a ring.
            ``"auto"`` takes equations if the snapshots support them, and otherwise a cycle.
            The paper's methods are ``"neural"`` (Algorithm 1) and ``"training-free"``.
        seed: The same seed gives the same flow on one machine.
        terms: Terms that equations may use besides polynomials, such as ``"sin(x1)"``.
        order: A rough time or an ordered label for each row, NaN where unknown. It only chooses
            between :math:`v` and :math:`-v`.
        reverse: Give :math:`-v` in place of :math:`v`.
        log1p: Fit ``log(1 + x)``. Velocities are still in the units of ``x``.
        pca: Fit this many principal components. More than 100 columns get 20 by default.
        device: Where networks train and the flow computes, such as ``"cpu"`` or ``"cuda"``.
        progress: Show progress bars.

    Raises:
        ValueError: If the data or an argument cannot be used. The message says why.
    """
    require_known("method", method, ["auto", *methods.METHODS])
    if isinstance(seed, bool) or not isinstance(seed, Integral):
        raise ValueError(f"The seed must be a whole number, not {seed!r}.")
    terms = [terms] if isinstance(terms, str) else list(terms)
    if not all(isinstance(term, str) for term in terms):
        raise ValueError("Write each term as text, such as 'sin(x1)', so that it can be saved.")
    if terms and method not in ("auto", "equations"):
        raise ValueError(f"The method {method} has no terms. Drop them, or use 'equations'.")
    seed, target, columns, matrix = int(seed), resolve_device(device), column_names(x), as_matrix(x)
    ready = prepare(matrix, columns, bool(log1p), pca, generator(seed, "rows"))
    hint = None if order is None else as_order(order, matrix.shape[0])[ready.rows]

    task = Task(ready.points, ready.names, ready.mean, ready.std, terms, seed, target, progress)
    used, reason, found = methods.run(method, task)
    direction = _direction(found, ready.points, hint, bool(reverse))
    equations = None
    if found.equations:
        labels, coefficients = found.equations
        equations = equations_as_data(ready.names, labels, coefficients.times(direction["sign"]))
    summary = {
        "method": used,
        "reason": reason,
        "determined": not found.doubts,
        "doubts": found.doubts,
        "equations": equations,
        "preservation": preservation(found, generator(seed, "leak")),
        "direction": direction,
        "evidence": found.evidence,
        "seed": seed,
        "rows": len(ready.points),
        "columns": columns,
        "variables": ready.names,
        "log1p": ready.space.log1p,
        "notices": ready.notices,
    }
    if found.doubts and used in ("equations", "cycle"):
        warnings.warn(f"The flow is not determined. {found.doubts[0]}", stacklevel=2)
    field = found.flow.to(target)
    return Flow(field, found.arguments, ready.space, ready.mean, ready.std, summary)


def quiet_fit(x: object, method: str, seed: int, **options: Any) -> Flow:
    """:func:`fit` without its warning, for callers that report the summary themselves."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The flow is not determined")
        return fit(x, method, seed, **options)


def _direction(
    found: Findings, points: Tensor, hint: Tensor | None, reverse: bool
) -> dict[str, Any]:
    """The sign to give the field, where it came from, and a note for the user."""
    sign, source, note = 1, "convention", found.convention
    if hint is not None:
        weights = next(iter(found.flow.state_dict().values()))
        with torch.no_grad():
            parts = [found.flow(part.to(weights)).to(points) for part in points.split(65_536)]
        if score := alignment(points, torch.cat(parts), hint):
            sign, source = (1 if score > 0 else -1), "order"
            note = f"The direction shown follows your order (alignment {abs(score):.2f})."
        else:
            note = (
                "Your order could not settle it: that takes three or more stages, which follow "
                f"each other along this flow. {note}"
            )
    if reverse:
        sign, note = -sign, f"{note} It was then reversed, as you asked."
    note = f"{EITHER_WAY} {note}"
    return {"sign": sign, "source": source, "reversed": reverse, "note": note}
