"""From snapshots to a flow."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import normalize

from eqflow_core.names import require_known
from eqflow_core.runtime import Device, generator
from eqflow_fit import image_flows
from eqflow_fit.hardware import resolve_device
from eqflow_fit.methods import choice as methods
from eqflow_fit.methods.equations.library import exact_quadratic
from eqflow_fit.methods.equations.search import MOST_COLUMNS
from eqflow_fit.methods.findings import Findings, Task
from eqflow_fit.model import Flow, as_arguments, in_python, on_device
from eqflow_fit.names import listing
from eqflow_fit.prepare import prepare
from eqflow_fit.space import WIDEST, Space
from eqflow_fit.summary import (
    EITHER_WAY,
    NO_UNIT,
    diffusion_as_data,
    direction_as_data,
    equations_as_data,
    preservation,
    verdict_as_data,
)
from eqflow_fit.tables import Request, Table, read_object
from eqflow_fit.wide import fit_wide

ALL_METHODS = ("auto", *methods.METHODS, "gaussian")
_MOST_PAIRS = 200_000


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
    columns: Sequence[str] | None = None,
    key: str | None = None,
    transpose: bool | None = None,
    arcsinh: float | None = None,
    genes: Sequence[str] = (),
) -> Flow:
    r"""Find a flow :math:`v` that preserves the distribution :math:`p` of unordered snapshots.

    .. math:: \nabla \cdot v + v \cdot \nabla \log p = 0

    Many flows may do so. Print the result to see whether the snapshots single one out.

    Arguments:
        x: The snapshots, shape ``(n, d)``, as an array, a tensor, a data frame (pandas, polars,
            pyarrow), an AnnData, or the result of :func:`~eqflow_fit.read_table`. Columns may have
            any units. As in ``eqflow fit``, times, identifiers, confidences, error bars, text and rows
            with gaps or masked entries are left out, with a warning.
            An array of shape ``(n, c, h, w)`` holds images, and by default gets reaction-diffusion equations.
        method: ``"equations"`` finds sparse equations and any noise that drives them, and
            ``"cycle"`` the flow round a ring or a closed curve.
            ``"auto"`` takes equations if the snapshots support them, and otherwise a cycle.
            The paper's methods are ``"neural"`` (Algorithm 1) and ``"training-free"``.
            For images, that and ``"gaussian"`` train a small denoiser, and need two or more channels.
        seed: The same seed gives the same flow on one machine.
        terms: Terms that equations may use besides polynomials, such as ``"sin(x1)"``.
        order: A rough time or an ordered label for each row, NaN where unknown, or the name of
            such a column. It only chooses between :math:`v` and :math:`-v`.
        reverse: Give :math:`-v` in place of :math:`v`.
        log1p: Fit ``log(1 + x)``. Velocities are still in the units of ``x``.
        pca: Fit this many principal components. More than 100 columns get 20 by default.
        device: Where networks train and the flow computes, such as ``"cpu"`` or ``"cuda"``.
        progress: Show progress bars.
        columns: The columns to fit. In an AnnData they may be genes, or columns of ``obs``.
        key: The ``obsm`` key or layer of an AnnData, or ``"X"``. By default ``X_pca``, if it is there.
        transpose: Whether the snapshots are the columns. By default, yes if the rows are plainly
            variables. ``False`` also keeps a long table from being pivoted.
        arcsinh: Fit ``arcsinh(x / arcsinh)``, as suits cytometry. Velocities keep the units of ``x``.
        genes: Columns that are known to cycle, as a hint where there are more than 100.

    Raises:
        ValueError: If the data or an argument cannot be used. The message says why.
    """
    if columns is not None:
        columns = [columns] if isinstance(columns, str) else list(map(str, columns))
    by_name = order if isinstance(order, str) else None
    request = Request(columns, by_name, key, transpose=transpose)
    with in_python():
        table = read_object(x, request, None if by_name else order)
    table = replace(table, notices=list(map(as_arguments, table.notices)))
    flow, _ = fit_table(
        table, method, seed, terms, reverse, genes, log1p, pca, arcsinh, device, progress
    )
    if table.notices:
        warnings.warn(" ".join(table.notices), stacklevel=2)
    if not flow.determined and flow.method in ("equations", "cycle"):
        warnings.warn(f"The flow is not determined. {flow.summary['doubts'][0]}", stacklevel=2)
    return flow


def fit_table(
    table: Table,
    method: str,
    seed: int,
    terms: Sequence[str],
    reverse: bool,
    genes: Sequence[str],
    log1p: bool,
    pca: int | None,
    arcsinh: Any,
    device: Device = "cpu",
    progress: bool = True,
) -> tuple[Flow, NDArray[np.bool_]]:
    """:func:`fit` on a table that has been read. With the flow come the rows that it was fitted to."""
    require_known("method", method, ALL_METHODS)
    if isinstance(seed, bool) or not isinstance(seed, Integral):
        raise ValueError(f"The seed must be a whole number, not {seed!r}.")
    terms = [terms] if isinstance(terms, str) else list(terms)
    if not all(isinstance(term, str) for term in terms):
        raise ValueError("Write each term as text, such as 'sin(x1)', so that it can be saved.")
    if terms and method not in ("auto", "equations"):
        raise ValueError(f"The method {method} has no terms. Drop them, or use 'equations'.")
    is_number = isinstance(arcsinh, Real) and not isinstance(arcsinh, bool)
    if arcsinh is not None and (log1p or not (is_number and arcsinh > 0)):
        raise ValueError("arcsinh is a positive cofactor such as 150, and excludes log1p.")
    seed, reverse, target = int(seed), bool(reverse), resolve_device(device)
    names, matrix = table.names, table.values if table.usable.all() else table.values[table.usable]
    matrix = torch.from_numpy(matrix) if isinstance(matrix, np.ndarray) else matrix
    if matrix.ndim == 4:
        for_tables = terms, len(genes), log1p, pca, arcsinh, table.order is not None
        if method not in ("auto", "equations", *image_flows.METHODS) or any(for_tables):
            raise ValueError(
                "Images take only a seed, reverse, and the method 'equations', 'gaussian' or "
                "'training-free'. Drop the rest."
            )
        field, arguments, summary = image_flows.fit_images(
            matrix, method, names, seed, reverse, progress, target
        )
        field, mean = on_device(field, target), torch.zeros(matrix.shape[1])
        return Flow(field, arguments, Space(), mean, 1 + mean, summary), table.usable
    if method == "gaussian":
        raise ValueError("The method 'gaussian' is for images. For a table, use 'auto'.")

    cofactor = None if arcsinh is None else torch.tensor(float(arcsinh)).double()
    space = Space(bool(log1p), cofactor=cofactor)
    # A term may name any column, and equations that were asked for refuse too many as they are.
    keeps_all = bool(terms) or (method == "equations" and matrix.shape[1] > MOST_COLUMNS)
    try:
        ready = prepare(matrix, names, space, pca, generator(seed, "rows"), keeps_all)
    except ValueError as error:
        raise ValueError(" ".join([str(error), *table.notices])) from None
    is_wide = matrix.shape[1] > WIDEST
    hinted = _hinted(genes, names, method, is_wide)
    task = Task(ready.points, ready.names, ready.mean, ready.std, terms, seed, target, progress)
    used, reason, found = methods.run(method, task)
    may_hide = method in ("auto", "cycle") and is_wide and (len(genes) or found.doubts)
    wide = fit_wide(matrix, ready, hinted, seed) if may_hide else None
    if wide and (len(genes) or not found.phase_curve or not wide[1].doubts):
        (ready, found), used = wide, "cycle"
        reason = "There are many columns, so it was sought in those that follow it best."
    rows = np.flatnonzero(table.usable)[ready.rows.numpy()]
    hint = None if table.order is None else torch.from_numpy(table.order[rows])
    direction = _direction(found, ready.points, hint, reverse)
    equations = None
    if found.equations:
        labels, coefficients = found.equations
        equations = equations_as_data(ready.names, labels, coefficients.times(direction["sign"]))
    summary = {
        "method": used,
        "reason": reason,
        **verdict_as_data(found.doubts),
        "constraint": exact_quadratic(task),
        "equations": equations,
        "terms_determined": found.sure_terms and not found.doubts,
        "noise": "dynamical" if found.diffusion else "measurement",
        "diffusion": found.diffusion and diffusion_as_data(ready.names, found.diffusion, ready.std),
        "preservation": preservation(*found.held_out, generator(seed, "leak"), found.held_spread),
        "direction": direction,
        "evidence": found.evidence | {"reach": float(ready.points.abs().max())},
        "seed": seed,
        "rows": len(ready.points),
        "columns": names,
        "variables": ready.names,
        "log1p": ready.space.log1p,
        "arcsinh": None if arcsinh is None else float(arcsinh),
        "phase": found.phase_curve is not None,
        "notices": table.notices + ready.notices,
    } | table.reading
    field, curve = on_device(found.flow, target), found.phase_curve
    flow = Flow(field, found.arguments, ready.space, ready.mean, ready.std, summary, curve)
    return flow, np.bincount(rows, minlength=len(table.usable)) > 0


def _hinted(
    genes: Sequence[str], names: list[str] | None, method: str, wide: bool
) -> Tensor | None:
    if not len(genes):
        return None
    if method not in ("auto", "cycle") or not (wide and names):
        raise ValueError(
            f"A list of genes helps to find a cycle among more than {WIDEST} named columns. Fit the "
            "whole matrix (of an AnnData, the key X), or give the genes as the columns."
        )
    wanted = {str(gene).casefold() for gene in genes}
    hinted = torch.tensor([name.casefold() in wanted for name in names])
    if hinted.sum() < 3:
        raise ValueError(
            f"Fewer than three of the genes are columns. They are named {listing(names)}."
        )
    return hinted


def quiet_fit(x: object, method: str, seed: int, **options: Any) -> Flow:
    """:func:`fit` without its warning, for callers that report the summary themselves."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The flow is not determined")
        return fit(x, method, seed, **options)


def _direction(
    found: Findings, points: Tensor, hint: Tensor | None, reverse: bool
) -> dict[str, Any]:
    """The direction of time: that of the hint if it is clear, and otherwise the method's."""
    sign, source, note = 1, "noise" if found.diffusion else "convention", found.convention
    if hint is not None:
        weights = next(iter(found.flow.state_dict().values()))
        with torch.no_grad():
            parts = [found.flow(part.to(weights)).to(points) for part in points.split(65_536)]
        if score := _alignment(points, torch.cat(parts), hint):
            sign, source = (1 if score > 0 else -1), "order"
            note = f"The direction shown follows your order (alignment {abs(score):.2f})."
            if found.diffusion and sign < 0:
                note += " The noise points the other way, so doubt one of the two."
        else:
            note = (
                "Your order could not settle it: that takes three or more stages, which follow "
                f"each other along this flow. {note}"
            )
    note = f"{NO_UNIT if found.diffusion else EITHER_WAY} {note}"
    return direction_as_data(sign, source, note, reverse)


def _alignment(points: Tensor, velocities: Tensor, order: Tensor) -> float:
    """How well a flow leads from earlier points to later ones, from -1 to 1, or 0 if unclear.

    Points are sorted by ``order`` and paired with those 1, 2, 4... places later. The shortest gap
    at which the flow clearly runs along the pairs, or against them, decides. So the hint may be
    an exact time over many turns, a rough time within one, or three or more ordered labels.

    Arguments:
        points: Shuffled, shape ``(n, d)``.
        velocities: The flow there.
        order: Larger is later, and NaN is unknown, shape ``(n,)``.
    """
    known = order.isfinite().nonzero()[:, 0]
    # On a loop, two labels follow each other in both directions.
    if len(order[known].unique()) < 3:
        return 0.0
    ranked = known[order[known].argsort(stable=True)]
    points, headings, order = points[ranked], normalize(velocities[ranked]), order[ranked]
    stride = 1 + len(order) // _MOST_PAIRS
    for gap in (2**power for power in range(len(order).bit_length() - 1)):
        early, late = slice(None, -gap, stride), slice(gap, None, stride)
        steps = normalize(points[late] - points[early])
        votes = (steps * (headings[early] + headings[late]) / 2).sum(1)[order[late] > order[early]]
        if len(votes) >= 10 and votes.mean().abs() > max(0.1, 5 * votes.std() / len(votes) ** 0.5):
            return float(votes.mean())
    return 0.0
