"""From snapshots to a flow."""

from numbers import Integral

from torch import Tensor

from eqflow_core._methods import METHODS
from eqflow_core._model import Flow
from eqflow_core._names import require_known
from eqflow_core._runtime import Device, resolve_device
from eqflow_core.data._arrays import as_tensor, column_names

_FEWEST_ROWS = 20


def fit(
    x: object, method: str = "auto", seed: int = 0, *, device: Device = "cpu", progress: bool = True
) -> Flow:
    r"""Find a flow :math:`v` that preserves the distribution :math:`p` of unordered snapshots.

    .. math:: \nabla \cdot v + v \cdot \nabla \log p = 0

    Many flows do. The result is one of them, and need not be the one that made the data.

    Arguments:
        x: The snapshots, shape ``(n, d)``, as an array, a tensor, a DataFrame, or an AnnData (its
            ``X``). Columns may have any units.
        method: ``"neural"`` trains a network with the loss of the paper's Algorithm 1.
            ``"training-free"`` turns the score by a random skew matrix. ``"auto"`` leaves the
            choice to eqflow, and the choice may improve between releases; it is ``"neural"``.
        seed: The same seed gives the same flow on one machine.
        device: Where to train, such as ``"cpu"`` or ``"cuda"``.
        progress: Show progress bars.

    Raises:
        ValueError: If the data or an argument cannot be used. The message says why.
    """
    require_known("method", method, ["auto", *METHODS])
    if isinstance(seed, bool) or not isinstance(seed, Integral):
        raise ValueError(f"The seed must be a whole number, not {seed!r}.")
    method = "neural" if method == "auto" else method
    target, columns = resolve_device(device), column_names(x)
    points = as_tensor(x).detach().cpu()
    _check(points, columns)
    mean, std = points.mean(0), points.std(0)
    field = METHODS[method](points.shape[1])
    field.learn(((points - mean) / std).float().to(target), int(seed), progress)
    return Flow(field, mean, std, {"method": method, "seed": int(seed), "columns": columns})


def _check(points: Tensor, columns: list[str] | None) -> None:
    if points.ndim != 2 or points.shape[1] < 2:
        raise ValueError(
            f"The data have shape {tuple(points.shape)}. Give a row for each snapshot and two or "
            "more columns: in one dimension only a flow that stands still preserves anything."
        )
    if len(points) < _FEWEST_ROWS:
        raise ValueError(
            f"The data have {len(points)} rows, too few to show a distribution. Give at least "
            f"{_FEWEST_ROWS}, and thousands if you can. If snapshots are columns, transpose."
        )
    if gaps := (~points.isfinite().all(1)).nonzero().flatten().tolist():
        raise ValueError(
            f"{len(gaps)} of {len(points)} rows hold NaN or infinity, first row {gaps[0]} "
            "(counting from 0). Drop or fill them."
        )
    if flat := (points == points[0]).all(0).nonzero().flatten().tolist():
        names = [columns[i] for i in flat] if columns else flat
        raise ValueError(f"The columns {names} are constant, so nothing moves there. Drop them.")
