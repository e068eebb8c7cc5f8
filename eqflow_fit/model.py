"""A fitted flow, and its file."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from typing import Any, overload

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from eqflow_core.files import UnreadableFileError, read_tensors, write_tensors
from eqflow_core.runtime import Device, generator
from eqflow_fit import dynamics, image_flows, tables
from eqflow_fit.dynamics import FixedPoint
from eqflow_fit.hardware import has_float64, resolve_device
from eqflow_fit.methods.choice import METHODS
from eqflow_fit.methods.cycle.curve import Curve
from eqflow_fit.names import TableError
from eqflow_fit.space import Space, as_tensor, chunks
from eqflow_fit.summary import Summary, describe, preservation

_MOST_SHIFT = 0.2
_FAR = 3  # times as far from the mean as any fitted row


class Flow:
    r"""A velocity field in the units of the data. Get one from :func:`fit` or :func:`load`.

    .. math:: v(x) = \sigma \odot \tilde v\big((x - \mu) / \sigma\big)

    Here :math:`\tilde v` is the field found for the standardised data. Snapshots do not fix the
    unit of time, and :math:`v` and :math:`-v` fit equally well unless noise drives the system. Then
    :math:`v` is its drift. ``print(flow)`` gives the method, the checks and any equations in words.
    """

    def __init__(
        self,
        field: nn.Module,
        arguments: dict[str, Any],
        space: Space,
        mean: Tensor,
        std: Tensor,
        summary: Summary,
        clock: nn.Module | None = None,  # the phase curve; a public signature keeps its names
    ) -> None:
        self._phase_curve, self._sign = clock, summary["direction"]["sign"]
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
        the fitted order. A row with a gap gives NaN. A flow of images takes ``(..., c, h, w)``.
        """
        points = self._points(x)
        if self._summary.get("images"):
            rates = self._field(points.reshape(-1, *points.shape[-3:])).to(points.device)
            return _like(x, (self._sign * rates).reshape(points.shape))
        parts = [
            self._space.velocities(rows, self._rates(self._space.variables(rows)))
            for rows in chunks(points.reshape(-1, self._width))
        ]
        return _like(x, torch.cat(parts).reshape(points.shape))

    def phase(self, x: object, *, return_sd: bool = False) -> Any:
        r"""Each point's place in the cycle, in [0, 1), shape ``(...)``.

        It grows at a steady rate along the flow, so it is uniform in time. Its zero is arbitrary.
        A point far outside the fitted rows has none, and gives NaN.

        Arguments:
            x: Points, as for calling the flow.
            return_sd: Give a pair: the phases, and their standard deviations in turns.

        Raises:
            ValueError: If the flow has no cycle. ``summary["phase"]`` says whether it has.
        """
        if not isinstance(self._phase_curve, Curve):
            raise ValueError(
                "This flow has no cycle, so there is no phase. If you know that the snapshots go "
                "round, choose the columns or genes that do, and fit with method='cycle'."
            )
        points = self._points(x)
        variables = self._space.variables_of(points.reshape(-1, self._width))
        z = (variables.cpu() - self._mean) / self._std
        is_far = z.abs().amax(1) > _FAR * self._summary["evidence"].get("reach", torch.inf)
        phase, spread = (part.masked_fill(is_far, torch.nan) for part in self._phase_curve.phase(z))
        shared = spread.new_tensor(self._summary["evidence"].get("shared_phase_sd", 0))
        spread = spread.hypot(shared).clamp(max=12**-0.5)
        both = self._sign * phase % 1 % (1 - 1e-7), spread
        phases, spreads = (_like(x, each.reshape(points.shape[:-1])) for each in both)
        return (phases, spreads) if return_sd else phases

    def simulate(self, x0: object, t: object, *, noise: bool = True, seed: int = 0) -> Any:
        """Follow the flow, with the noise that drives it if there is any. Shape ``(len(t), ..., d)``.

        Arguments:
            x0: The states at the first time, shape ``(..., d)``.
            t: Times in rising order. In one unit, a state crosses about the spread of the data.
            noise: ``False`` follows the drift alone. A denoiser needs the noise to hold images on
                the data, and its later frames are what it sees in the noisy states.
            seed: Of the noise.

        Raises:
            FloatingPointError: If an orbit runs away from the data.
        """
        times, points = as_tensor(t).detach().cpu().double(), self._points(x0)
        is_sequence = times.ndim == 1 and len(times) and times.isfinite().all()
        if not (is_sequence and (times.diff() > 0).all()):
            raise ValueError("Give the times in rising order, such as np.linspace(0, 20, 500).")
        rng = generator(seed, "orbits") if noise else None
        if self._summary.get("images"):
            starts = points.detach().cpu().double().reshape(-1, *points.shape[-3:])
            if isinstance(self._field, image_flows.DenoisedFlow):
                found = self._field.simulate(starts, times, self._sign, rng)
            else:
                found = dynamics.orbits(self, starts, times)
            return _like(x0, found.reshape(-1, *points.shape))
        starts, spread = self._standard(points), self._spread
        if not starts.isfinite().all():
            raise ValueError("A start has NaN or infinity. Drop or fill those values.")
        if rng and spread is not None:
            found = dynamics.noisy_orbits(self._drift, spread, starts, times, rng)
        else:
            found = dynamics.orbits(self._drift, starts, times)
        return _like(x0, self._in_units(found).reshape(-1, *points.shape))

    def fixed_points(self) -> list[FixedPoint]:
        """Where the flow is zero, within eight standard deviations of the data's mean.

        Stability depends on the direction of time. Away from the snapshots, it and the point itself
        are only as good as the terms: see ``summary["terms_determined"]``.

        Raises:
            ValueError: For a cycle, which says nothing of what lies beside it, and for images.
        """
        if self.method == "cycle" or self._summary.get("images"):
            raise ValueError(
                "Fixed points need equations of a few variables. A cycle is known only along its "
                "route. Fit a table with method='equations'."
            )
        flow = self
        if self.method != "equations":
            flow = deepcopy(self)
            flow._field.cpu().double()  # float32 is too coarse for Newton's method
        return dynamics.fixed_points(flow._drift, len(self._mean), self._in_units)

    def check(self, x: object) -> dict[str, Any]:
        """How well the flow, with any noise that drives it, keeps new snapshots in place.

        Returns:
            As ``summary["preservation"]``: a ``verdict`` of well, roughly, poorly or unknown, and the
            share of its speed that would ``leak``, beyond what ``chance`` gives so many rows. The
            ``shift`` is how far a mean or a spread is from that of the fitted rows, in their standard
            deviations and beyond chance. Above 0.2 they are another population, kept poorly.
        """
        if self._summary.get("images"):
            raise ValueError("Only a flow fitted to a table can be checked. Fit the new images.")
        z = self._standard(self._points(x))
        if len(z := z[z.isfinite().all(1)]) < 20:
            raise ValueError(f"There are {len(z)} complete rows. Give 20 or more, best thousands.")
        z = z[torch.randperm(len(z), generator=(rng := generator("check")))]
        seen = slice(None) if self._space.cycle is None else slice(-2, None)
        forwards = self._sign * self._drift(z)
        found = preservation(z[:, seen], forwards[:, seen], rng, self._spread)
        # A part of an attractor leaks little, as states re-enter it close to where they leave.
        moments = torch.cat([z[:, seen], (z[:, seen].square() - 1) / 2], 1)
        errors = moments.std(0) / len(z) ** 0.5
        shift = float((moments.mean(0).abs() - 3 * errors).clamp(min=0).max())
        return found | {"shift": shift} | ({"verdict": "poorly"} if shift > _MOST_SHIFT else {})

    def to_sympy(self) -> dict[Any, Any]:
        """The equations: for each variable's SymPy symbol, the expression of its rate of change.

        Raises:
            ValueError: If the flow has no equations.
        """
        if not self._summary["equations"]:
            raise ValueError(f"The method {self.method} has no equations. Use method='equations'.")
        return dynamics.expressions(self._summary)

    def _repr_latex_(self) -> str | None:
        if not self._summary["equations"]:
            return None
        doubt = "" if self.determined else r"\quad \text{(not determined)}"
        return f"$${dynamics.latex(self._summary)}{doubt}$$"

    def __repr__(self) -> str:
        return f"Flow(method={self.method!r}, dim={self._width}, determined={self.determined})"

    def __str__(self) -> str:
        return describe(self._summary)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the flow as one safetensors file, replacing any file there atomically."""
        tensors = self._field.state_dict(prefix="field.")
        tensors |= {f"space.{name}": value for name, value in self._space.tensors().items()}
        if self._phase_curve:
            tensors |= self._phase_curve.state_dict(prefix="clock.")
        tensors |= {"mean": self._mean, "std": self._std}
        info = {"summary": self._summary, "arguments": self._arguments}
        write_tensors(Path(path).expanduser(), "flow", tensors, info)

    @property
    def _width(self) -> int:
        return len(self._mean if self._space.centre is None else self._space.centre)

    def _points(self, x: Any) -> Any:
        """A tensor or a sparse matrix of the fitted columns."""
        summary, dim = self._summary, self._width
        names = summary["columns"]
        if names and hasattr(x, "iloc") and x.ndim == 2 and names[0] in map(str, x.columns):
            # A saved flow may name a column of several levels by its tuple.
            x = x.set_axis(list(map(str, x.columns)), axis=1)
        given = tables.named_columns(x) or {}
        if not names and set(given) == set(usual := [f"x{i + 1}" for i in range(dim)]):
            names = usual
        if given and not names and len(given) == dim:
            names = list(given)
        # Names that are not among the columns may be in the rows, as they were when it was fitted.
        turn = summary.get("transposed") if given and names and names[0] not in given else False
        key = summary.get("key", None if names else "X")
        with in_python():
            points = tables.fitted_columns(x, names, key, turn)
        axis, shape = (-3, "h, w") if summary.get("images") else (-1, "")
        if points.shape[-1] == summary.get("width"):
            points = points[..., summary["kept"]]
        if points.shape[axis:][:1] != (dim,) or len(points.shape) < -axis:
            wanted = ", ".join(filter(None, ["...", str(dim), shape]))
            source = f" It was fitted to {summary['key']!r}." if "key" in summary else ""
            raise ValueError(
                f"The flow takes points of shape ({wanted}), not {tuple(points.shape)}.{source}"
            )
        return points

    def _in_units(self, z: Tensor) -> Tensor:
        return self._space.columns(z * self._std + self._mean)

    def _standard(self, points: Any) -> Tensor:
        variables = self._space.variables_of(points.reshape(-1, self._width))
        return (variables.detach().cpu().double() - self._mean) / self._std

    def _drift(self, z: Tensor) -> Tensor:
        return self._rates(z * self._std + self._mean) / self._std

    @property
    def _spread(self) -> Tensor | None:
        """The diagonal of D on standardised points, if noise drives them."""
        if not (diffusion := self._summary.get("diffusion")):
            return None
        return self._std.new_tensor([each["value"] for each in diffusion]) / self._std**2

    def _rates(self, variables: Tensor) -> Tensor:
        """The velocities of the fitted variables, which may be logarithms or components."""
        mean, std = self._mean.to(variables), self._std.to(variables)
        weights = next(iter(self._field.state_dict().values()))
        standard = ((variables - mean) / std).to(weights.dtype).to(weights.device)
        standard = self._field(standard).to(variables.device).to(variables.dtype)
        return self._sign * standard * std

    def _in_variables(self, matrix: Any) -> tuple[Tensor, Tensor]:
        """The fitted variables and their velocities, without making a sparse matrix dense."""
        variables = [self._space.variables(rows) for rows in chunks(matrix)]
        named = slice(len(self._summary["variables"]))
        rates = [self._rates(part) for part in variables]
        return torch.cat(variables)[:, named], torch.cat(rates)[:, named]


def as_arguments(message: str) -> str:
    """A notice or refusal, with the command's options put as they are in Python."""
    message = message.replace("--no-transpose", "transpose=False")
    message = message.replace("--transpose", "transpose=True")
    return re.sub(r"--(columns|key|order)\b", r"\1=", message)


@contextmanager
def in_python() -> Iterator[None]:
    """Reword the readers' refusals :func:`as_arguments`."""
    try:
        yield
    except TableError as error:
        raise ValueError(as_arguments(str(error))) from None


def _like(x: object, values: Tensor) -> Any:
    if not isinstance(x, Tensor):
        return values.numpy()
    return values.to(x.dtype if x.is_floating_point() else torch.float32).to(x.device)


def on_device(field: nn.Module, device: torch.device) -> nn.Module:
    """A copy of the field there, in float32 if the device has nothing finer."""
    return (deepcopy(field) if has_float64(device) else deepcopy(field).float()).to(device)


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
    if summary["method"] not in (*METHODS, *image_flows.METHODS):
        raise UnreadableFileError(
            f"{path} uses the method {summary['method']!r}, which this release lacks. "
            "Upgrade eqflow-core."
        )

    def part(prefix: str) -> dict[str, Tensor]:
        return {k.removeprefix(prefix): v for k, v in tensors.items() if k.startswith(prefix)}

    if summary.get("images"):
        kind: Any = image_flows.LocalEquations if summary["equations"] else image_flows.DenoisedFlow
    else:
        kind = METHODS[summary["method"]][0]
    mean, std = tensors["mean"], tensors["std"]
    field, phase_curve = kind(len(mean), **arguments), None
    field.load_state_dict(part("field."))
    if part("clock."):
        phase_curve = Curve(len(mean))
        phase_curve.load_state_dict(part("clock."))
    field = on_device(field, resolve_device(device))
    space = Space(summary["log1p"], **part("space."))
    return Flow(field, arguments, space, mean, std, summary, phase_curve)
