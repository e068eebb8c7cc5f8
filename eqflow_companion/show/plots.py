"""Panels that several chapters draw."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from PIL.Image import Image
from torch import Tensor

from eqflow_companion.show.style import BLUE, RED
from eqflow_core.runtime import Field


def cloud(axes: Axes, points: Tensor, reach: float = 2.8, colour: str = "#BBBBBB") -> None:
    """Planar points on square axes from ``-reach`` to ``reach``."""
    x, y = points[:3_000].T
    axes.scatter(x, y, s=3, color=colour, linewidths=0, rasterized=True)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), xlabel="$x_1$", ylabel="$x_2$")
    axes.set_aspect("equal")


def streams(
    axes: Axes, field: Field, points: Tensor, colour: str = BLUE, near: float = 0.45
) -> None:
    """The :func:`cloud`, and streamlines within ``near`` of it. Thicker is faster."""
    cloud(axes, points)
    ticks = np.linspace(*axes.get_xlim(), 90)
    grid = torch.from_numpy(np.stack(np.meshgrid(ticks, ticks), -1)).float().view(-1, 2)
    far = torch.cdist(grid, points[:1_500]).amin(1) > near
    velocity = field(grid).reshape(-1, 2).masked_fill(far[:, None], torch.nan)
    u, v = np.ma.masked_invalid(velocity.T.reshape(2, len(ticks), -1).numpy())
    speed = np.hypot(u, v).filled(0)
    width = 0.4 + 1.3 * speed / max(speed.max(), 1e-12)
    axes.streamplot(ticks, ticks, u, v, color=colour, linewidth=width, density=1.2, arrowsize=0.8)


def projection(
    axes: Axes, plane: str, path: Tensor, behind: Tensor | None = None, colour: str = BLUE
) -> None:
    """Two coordinates of a path ``(t, 3)``, such as ``"xz"``, over another path in grey."""
    columns = ["xyz".index(name) for name in plane]
    if behind is not None:
        axes.plot(*behind[:, columns].T, color="#BBBBBB", linewidth=0.5, rasterized=True)
    axes.plot(*path[:, columns].T, color=colour, linewidth=0.5, rasterized=True)
    axes.set(xlim=(-3, 3), ylim=(-3, 3), xticks=(-2, 0, 2), yticks=(-2, 0, 2), aspect="equal")
    axes.set(xlabel=f"${plane[0].upper()}$", ylabel=f"${plane[1].upper()}$")


def band(
    axes: Axes, x: Tensor, curves: Tensor, colour: str, label: str | None, **line: Any
) -> None:
    """The median of ``curves`` ``(len(x), runs)``, shaded from the 10th to the 90th percentile."""
    low, middle, high = curves.double().nanquantile(torch.tensor([0.1, 0.5, 0.9]).double(), 1)
    axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.plot(x, middle, color=colour, label=label, **line)


def strips(
    axes: Axes,
    groups: Sequence[Tensor],
    labels: Sequence[str],
    colours: Sequence[str] | str = BLUE,
) -> None:
    """Every value of each group as a dot, side by side, with a bar at the group's mean."""
    colours = [colours] * len(groups) if isinstance(colours, str) else colours
    for place, (values, colour) in enumerate(zip(groups, colours, strict=True)):
        offsets = (
            np.linspace(-0.22, 0.22, len(values)) if len(values) > 1 else np.zeros(len(values))
        )
        axes.scatter(place + offsets, values, s=13, color=colour, alpha=0.7, linewidths=0)
        axes.hlines(float(values.nanmean()), place - 0.33, place + 0.33, "black", linewidth=1.3)
    axes.set_xticks(range(len(groups)), labels)


def escaped(axes: Axes, places: Tensor, height: float, labelled: bool = True) -> None:
    """A cross for each flow that has no exponent, since all of its orbits left the bounds."""
    label = "All orbits escape" if labelled else None
    heights = np.full(len(places), height)
    axes.scatter(places, heights, s=14, marker="x", linewidths=0.8, color=RED, label=label)


def photo(axes: Axes, picture: Image, title: str = "") -> None:
    """A finished picture, with no ticks or frame."""
    axes.imshow(picture)
    axes.set(xticks=[], yticks=[], title=title)
    axes.spines[:].set_visible(False)
