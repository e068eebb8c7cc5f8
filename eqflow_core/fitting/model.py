"""A fitted flow, and its file."""

import os
from copy import deepcopy
from pathlib import Path
from typing import Any, overload

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from eqflow_core._files import UnreadableFileError, read_tensors, write_tensors
from eqflow_core._runtime import Device, resolve_device
from eqflow_core.fitting.arrays import as_tensor
from eqflow_core.fitting.methods import METHODS
from eqflow_core.fitting.space import Space, chunks
from eqflow_core.fitting.summary import Summary, describe


class Flow:
    r"""A velocity field in the units of the data. Get one from :func:`fit` or :func:`load`.

    .. math:: v(x) = \sigma \odot \tilde v\big((x - \mu) / \sigma\big)

    Here :math:`\tilde v` is the field found for the standardised data. Snapshots fix neither the
    unit of time nor its direction: :math:`v` and :math:`-v` fit equally well. ``print(flow)``
    gives the method, the checks and any equations in words.
    """

    def __init__(
        self,
        field: nn.Module,
        arguments: dict[str, Any],
        space: Space,
        mean: Tensor,
        std: Tensor,
        summary: Summary,
    ) -> None:
        self._field, self._arguments, self._space = field, arguments, space
        self._mean, self._std, self._summary = mean.cpu(), std.cpu(), summary

    @property
    def method(self) -> str:
        """The method that made the flow. For ``auto``, the one that it chose."""
        return str(self._summary["method"])

    @property
    def determined(self) -> bool:
        """Whether the snapshots single out this flow, within the method's assumptions."""
        return bool(self._summary["determined"])

    @property
    def summary(self) -> dict[str, Any]:
        """The method, the checks and any equations, as in ``summary.json``."""
        return deepcopy(self._summary)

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
        points, dim = as_tensor(x, self._summary["columns"]), self._width
        if points.shape[-1:] != (dim,):
            raise ValueError(
                f"The flow takes points of shape (..., {dim}), not {tuple(points.shape)}."
            )
        parts = [
            self._space.velocities(rows, self._rates(self._space.variables(rows)))
            for rows in chunks(points.reshape(-1, dim))
        ]
        velocity = torch.cat(parts).reshape(points.shape)
        if isinstance(x, Tensor):
            return velocity.to(x.dtype if x.is_floating_point() else torch.float32)
        return velocity.numpy()

    def __repr__(self) -> str:
        return f"Flow(method={self.method!r}, dim={self._width}, determined={self.determined})"

    def __str__(self) -> str:
        return describe(self._summary)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the flow as one safetensors file, replacing any file there atomically."""
        tensors = {f"field.{name}": value for name, value in self._field.state_dict().items()}
        tensors |= {f"space.{name}": value for name, value in self._space.tensors().items()}
        tensors |= {"mean": self._mean, "std": self._std}
        info = {"summary": self._summary, "arguments": self._arguments}
        write_tensors(Path(path).expanduser(), "flow", tensors, info)

    @property
    def _width(self) -> int:
        return len(self._mean if self._space.axes is None else self._space.axes)

    def _rates(self, variables: Tensor) -> Tensor:
        """The velocities of the fitted variables, which may be logarithms or components."""
        mean, std = self._mean.to(variables), self._std.to(variables)
        weights = next(iter(self._field.state_dict().values()))
        standard = self._field(((variables - mean) / std).to(weights)).to(variables)
        return self._summary["direction"]["sign"] * standard * std

    def _in_variables(self, matrix: Any) -> tuple[Tensor, Tensor]:
        """The fitted variables and their velocities, without making a sparse matrix dense."""
        variables = [self._space.variables(rows) for rows in chunks(matrix)]
        return torch.cat(variables), torch.cat([self._rates(part) for part in variables])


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
    summary, arguments = info["summary"], info["arguments"]
    if summary["method"] not in METHODS:
        raise UnreadableFileError(
            f"{path} uses the method {summary['method']!r}, which this release lacks. "
            "Upgrade eqflow-core."
        )

    def part(prefix: str) -> dict[str, Tensor]:
        return {k.removeprefix(prefix): v for k, v in tensors.items() if k.startswith(prefix)}

    field = METHODS[summary["method"]][0](len(tensors["mean"]), **arguments)
    field.load_state_dict(part("field."))
    field, space = field.to(resolve_device(device)), Space(summary["log1p"], **part("space."))
    return Flow(field, arguments, space, tensors["mean"], tensors["std"], summary)
