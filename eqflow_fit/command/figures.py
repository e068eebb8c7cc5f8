"""A fitted flow, drawn over its data."""

from collections.abc import Sequence
from functools import partial
from io import BytesIO
from itertools import combinations
from typing import Any

import numpy as np
import torch
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from PIL import Image
from torch import Tensor
from torch.nn.functional import pad

from eqflow_fit.command.rhythms import Rhythm

BLUE = "#0072B2"
_MOST_DOTS = 6_000
_MOST_PANELS = 24
_CELLS = 20  # arrows along each side
_FILM_WIDTH = 720


def arrows(
    axes: Axes, points: Tensor, velocities: Tensor, order: Tensor | None = None, colour: str = BLUE
) -> PathCollection:
    """Planar points, with the velocity of one point in each small cell. Long arrows are capped."""
    shown = torch.randperm(len(points), generator=torch.Generator().manual_seed(0))[:_MOST_DOTS]
    x, v = points[shown].double().numpy(), velocities[shown].double().numpy()
    size = 4 if len(x) > 300 else 18
    draw = partial(axes.scatter, x[:, 0], x[:, 1], s=size, linewidths=0, rasterized=True)
    dots = draw(color="#C4C4C4")  # under the colours too, for rows whose order is unknown
    if order is not None:
        dots, colour = draw(c=order[shown], cmap="viridis"), "black"
    low, high = np.quantile(x, [0.002, 0.998], axis=0)
    span = np.where(high > low, high - low, 1)
    _, chosen = np.unique(np.floor((x - low) / span * _CELLS), axis=0, return_index=True)
    speed = np.hypot(*(v[chosen] / span).T)
    cap = np.quantile(speed, 0.7) or 1.0
    steps = v[chosen] / np.maximum(speed, cap)[:, None] * 1.3 / _CELLS
    in_data_units: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1}
    axes.quiver(*x[chosen].T, *steps.T, color=colour, width=0.004, headwidth=4, **in_data_units)
    left, right = low - 0.1 * span, high + 0.1 * span
    axes.set(xlim=(left[0], right[0]), ylim=(left[1], right[1]))
    return dots


def flow_figure(
    points: Tensor,
    velocities: Tensor,
    names: Sequence[str],
    order: Tensor | None = None,
    plane: Sequence[Sequence[float]] | None = None,
) -> Figure:
    """Up to three views: the ``plane`` of rotation if given, then pairs of the first variables."""
    views = [
        (points[:, pair], velocities[:, pair], [names[i] for i in pair])
        for pair in combinations(range(min(len(names), 3)), 2)
    ]
    if plane and len(names) > 2:
        projection = points.new_tensor(plane) / points.std(0)[:, None]
        labels = ["plane of rotation, axis 1", "plane of rotation, axis 2"]
        centred = points - points.mean(0)
        views = [(centred @ projection, velocities @ projection, labels), views[0]]
    size = {1: (6.4, 5.2), 2: (9, 4.2), 3: (10.5, 3.6)}[len(views)]
    figure = Figure(figsize=size, layout="constrained")
    for place, (x, v, labels) in enumerate(views, 1):
        axes = figure.add_subplot(1, len(views), place)
        dots = arrows(axes, x, v, order)
        axes.spines[["top", "right"]].set_visible(False)
        for axis, label in zip((axes.xaxis, axes.yaxis), labels, strict=True):
            axis.set_label_text(label if len(label) < 45 else f"{label[:42]}…", parse_math=False)
    if order is not None:
        figure.colorbar(dots, ax=figure.axes, label="your order, from early to late")
    return figure


def phase_figure(rhythms: Sequence[Rhythm]) -> Figure:
    """The first few columns against phase, each with its mean."""
    rhythms = rhythms[:_MOST_PANELS]
    across = min(len(rhythms), 4)
    down = -(-len(rhythms) // across)
    figure = Figure(figsize=(max(6.4, 2.5 * across), 0.5 + 2.1 * down), layout="constrained")
    for place, rhythm in enumerate(rhythms, 1):
        axes, rows = figure.add_subplot(down, across, place), len(rhythm.phases)
        phases, values = (each[:: 1 + rows // 3_000] for each in (rhythm.phases, rhythm.values))
        size = 4 if rows > 300 else 12
        axes.scatter(phases, values, s=size, color="#B0B0B0", linewidths=0, rasterized=True)
        axes.plot(np.linspace(0, 1, len(rhythm.curve)), rhythm.curve, color=BLUE)
        axes.set(xlim=(0, 1), xticks=(0, 0.5, 1), xlabel="phase (turns)")
        axes.set_ylabel(rhythm.name[:24], parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def image_figure(image: Tensor, rates: Tensor, names: Sequence[str]) -> Figure:
    """Each channel of one image, above its rate of change."""
    figure = Figure(figsize=(3.4 * len(names), 5.6), layout="constrained")
    panels = figure.subplots(2, len(names), squeeze=False, subplot_kw={"xticks": [], "yticks": []})
    for (top, bottom), name, values, rate in zip(panels.T, names, image, rates, strict=True):
        largest = float(rate.abs().max()) or 1.0
        figure.colorbar(top.imshow(values.numpy(), "cividis")).ax.set_ylabel(name, parse_math=False)
        change = bottom.imshow(rate.numpy(), "RdBu_r", vmin=-largest, vmax=largest)
        figure.colorbar(change).ax.set_ylabel(f"rate of {name}", parse_math=False)
    return figure


def image_film(frames: Tensor) -> bytes:
    """Frames ``(t, c, h, w)`` as a looping WebP, with the channels side by side on the first one's scales."""
    low, high = frames[0].amin((1, 2), keepdim=True), frames[0].amax((1, 2), keepdim=True)
    shares = (frames - low) / (high - low).clamp(min=1e-12)
    rows = pad(shares, (0, 2), value=torch.nan).transpose(1, 2).flatten(2)[..., :-2]
    size = _FILM_WIDTH, max(1, round(_FILM_WIDTH * rows.shape[1] / rows.shape[2]))
    first, *rest = (
        Image.fromarray(colormaps["cividis"](row, bytes=True)).resize(size) for row in rows.numpy()
    )
    first.save(film := BytesIO(), "webp", save_all=True, append_images=rest, duration=100, kmax=1)
    return film.getvalue()
