"""A fitted flow, and its file."""

import os
from pathlib import Path
from typing import Any, overload

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from eqflow_core._files import UnreadableFileError, read_tensors, write_tensors
from eqflow_core._methods import METHODS
from eqflow_core._runtime import Device, resolve_device
from eqflow_core.data._arrays import as_tensor

_ROWS_AT_ONCE = 65_536


class Flow:
    r"""A velocity field in the units of the data. Get one from :func:`fit` or :func:`load`.

    .. math:: v(x) = \sigma \odot \tilde v\big((x - \mu) / \sigma\big)

    Here :math:`\tilde v` is the field found for the standardised data. Snapshots fix neither the
    unit of time nor its direction: :math:`v` and :math:`-v` fit equally well.
    """

    def __init__(self, field: nn.Module, mean: Tensor, std: Tensor, info: dict[str, Any]) -> None:
        self._field, self._mean, self._std, self._info = field, mean.cpu(), std.cpu(), info

    @property
    def method(self) -> str:
        """The method that made the flow. For ``auto``, the one that it chose."""
        return str(self._info["method"])

    @overload
    def __call__(self, x: Tensor) -> Tensor: ...  # type: ignore[overload-overlap]
    @overload
    def __call__(self, x: object) -> NDArray[np.float64]: ...
    def __call__(self, x: object) -> Tensor | NDArray[np.float64]:
        """The velocities at points of shape ``(..., d)``, in the same shape.

        A tensor gives a tensor on the same device, and anything else a NumPy array. If the flow
        was fitted to named columns, a table's columns are matched by name and the result follows
        the fitted order. A row with a gap gives NaN.
        """
        points, dim = as_tensor(x, self._info["columns"]), len(self._mean)
        if points.shape[-1:] != (dim,):
            raise ValueError(
                f"The flow takes points of shape (..., {dim}), not {tuple(points.shape)}."
            )
        mean, std = self._mean.to(points), self._std.to(points)
        standard = ((points - mean) / std).reshape(-1, dim)
        weights = next(self._field.parameters())
        parts = [self._field(rows.to(weights)) for rows in standard.split(_ROWS_AT_ONCE)]
        velocity = torch.cat(parts).to(points).reshape(points.shape) * std
        if isinstance(x, Tensor):
            return velocity.to(x.dtype if x.is_floating_point() else torch.float32)
        return velocity.numpy()

    def __repr__(self) -> str:
        return f"Flow(method={self.method!r}, dim={len(self._mean)})"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the flow as one safetensors file, replacing any file there atomically."""
        tensors = {f"field.{name}": value for name, value in self._field.state_dict().items()}
        tensors |= {"mean": self._mean, "std": self._std}
        write_tensors(Path(path).expanduser(), "flow", tensors, self._info)


def load(path: str | os.PathLike[str], *, device: Device = "cpu") -> Flow:
    """Open a flow written by :meth:`Flow.save`. No code in the file is ever run.

    Arguments:
        path: The file.
        device: Where the flow will compute, such as ``"cpu"`` or ``"cuda"``.

    Raises:
        FileNotFoundError: If there is no such file.
        ValueError: If the file is damaged, is not a flow, or needs a later release.
    """
    tensors, info = read_tensors(Path(path).expanduser(), "flow")
    if info["method"] not in METHODS:
        raise UnreadableFileError(
            f"{path} uses the method {info['method']!r}, which this release lacks. "
            "Upgrade eqflow-core."
        )
    mean, std = tensors.pop("mean"), tensors.pop("std")
    field = METHODS[info["method"]](len(mean))
    field.load_state_dict({name.removeprefix("field."): value for name, value in tensors.items()})
    return Flow(field.to(resolve_device(device)), mean, std, info)
