"""What can be done with a fitted field: follow it, find where it rests, and write it down."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.optimize import root
from torch import Tensor

from eqflow_core.runtime import Field, generator, noise_like
from eqflow_fit.methods.equations.library import interpret
from eqflow_fit.summary import Summary

_NOISY_STEP = 0.01  # a fitted flow crosses the spread of its data in about one unit of time
_FARTHEST = 1e6
_STARTS, _REACH, _NEUTRAL = 200, 8.0, 1e-3


@dataclass(frozen=True)
class FixedPoint:
    """A place where the flow is zero.

    Attributes:
        point: In the units of the data.
        eigenvalues: Those of the Jacobian there, largest real part first.
        stability: ``"stable"``, ``"unstable"`` or ``"saddle"``, or ``"neutral"`` if a real part is
            too near zero to say.
    """

    point: np.ndarray
    eigenvalues: np.ndarray
    stability: str


def orbits(field: Field, starts: Tensor, times: Tensor) -> Tensor:
    """The states ``(t, n, d)`` of standardised points, by an adaptive Runge-Kutta method."""

    def rates(_: float, flat: NDArray) -> NDArray:
        return _bounded(field, torch.from_numpy(flat).view_as(starts)).flatten().numpy()

    if len(times) == 1:
        return starts[None]
    span, first = times[[0, -1]].tolist(), starts.flatten().numpy()
    found = solve_ivp(rates, span, first, t_eval=times.numpy(), rtol=1e-7, atol=1e-9)
    if not found.success:
        raise FloatingPointError(f"The orbit cannot be followed. {found.message}")
    return torch.from_numpy(found.y.T).reshape(-1, *starts.shape)


def noisy_orbits(
    field: Field, spread: Tensor, starts: Tensor, times: Tensor, rng: torch.Generator
) -> Tensor:
    """The same with noise of diagonal diffusion ``spread``, by Heun's method."""
    states = [x := starts]
    for gap in times.diff().tolist():
        dt = gap / (steps := int(gap / _NOISY_STEP) + 1)
        for _ in range(steps):
            first, kicked = _bounded(field, x), x + (2 * spread * dt).sqrt() * noise_like(x, rng)
            x = kicked + dt / 2 * (first + field(kicked + dt * first))
        states.append(x)
    return torch.stack(states)


def _bounded(field: Field, x: Tensor) -> Tensor:
    if not (x.abs().max() < _FARTHEST and (rates := field(x)).isfinite().all()):
        raise FloatingPointError(
            "An orbit ran far from the data, where the flow means nothing. Start among the "
            "snapshots, or follow it for less time. Time may also run the other way: see reverse."
        )
    return rates


def fixed_points(field: Field, dim: int, in_units: Field) -> list[FixedPoint]:
    """The zeros near the data of a field on standardised points, converted by ``in_units``."""
    rng = generator("fixed points")
    steps, found = 1e-5 * torch.eye(dim, dtype=torch.float64), list[Tensor]()

    def with_jacobian(x: NDArray) -> tuple[NDArray, NDArray]:
        z = torch.from_numpy(x)
        here, ahead, behind = field(torch.cat([z[None], z + steps, z - steps])).split([1, dim, dim])
        return here[0].numpy(), ((ahead - behind).T / 2e-5).numpy()

    for start in 2 * torch.randn(_STARTS, dim, generator=rng, dtype=torch.float64):
        answer = root(with_jacobian, start.numpy(), jac=True, tol=1e-12, options={"maxfev": 60})
        z = torch.from_numpy(answer.x)
        is_zero = np.abs(answer.fun).max() < 1e-9 and z.abs().max() < _REACH
        if is_zero and all((z - other).norm() > 1e-3 for other in found):
            found.append(z)
    points = []
    for z in sorted(found, key=Tensor.tolist):
        values = np.linalg.eigvals(with_jacobian(z.numpy())[1]).astype(complex)
        values = values[np.argsort(-values.real)]
        points.append(FixedPoint(in_units(z).numpy(), values, _stability(values)))
    return points


def _stability(eigenvalues: NDArray) -> str:
    least = _NEUTRAL * max(1, np.abs(eigenvalues).max())
    grows, shrinks = eigenvalues.real > least, eigenvalues.real < -least
    if grows.any():
        return "saddle" if shrinks.any() else "unstable"
    return "stable" if shrinks.all() else "neutral"


def expressions(summary: Summary) -> dict[Any, Any]:
    """For the SymPy symbol of each variable, its rate of change."""
    import sympy

    symbols = {name: sympy.Symbol(name, real=True) for name in summary["variables"]}

    def function(name: str) -> Callable[[Any], Any]:
        renamed = {"abs": sympy.Abs, "log1p": lambda x: sympy.log(1 + x)}
        return renamed.get(name) or getattr(sympy, name)

    def term(text: str) -> Any:
        if text.startswith("∇²"):
            return sympy.Function(r"\nabla^2")(term(text[2:]))
        if summary.get("images") and text in symbols and text != "1":
            return symbols[text]  # a saved flow may leave a channel's name unquoted
        return interpret(text, symbols, sympy.sympify, function)

    return {
        symbols[equation["variable"]]: sympy.Add(
            *(each["coefficient"] * term(each["term"]) for each in equation["terms"])
        )
        for equation in summary["equations"]
    }


def latex(summary: Summary) -> str:
    """The equations as aligned LaTeX, to four digits."""
    import sympy

    rates, noise = expressions(summary), summary.get("diffusion")
    plain = {
        symbol: r"\text{" + "".join(c if c.isalnum() else " " for c in symbol.name) + "}"
        for symbol in rates
        if not (symbol.name[:1].isalpha() and symbol.name[1:].isdigit()) and len(symbol.name) > 1
    }
    rows = []
    for index, (symbol, rate) in enumerate(rates.items()):
        name, right = (sympy.latex(each, symbol_names=plain) for each in (symbol, rate.evalf(4)))
        if noise:
            right += rf" + {(2 * noise[index]['value']) ** 0.5:.4g}\, \xi_{{{index + 1}}}"
        rows.append(rf"\frac{{d\, {name}}}{{dt}} &= {right}")
    return r"\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}"
