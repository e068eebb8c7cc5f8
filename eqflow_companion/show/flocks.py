"""Panels that set the runs of fireflies under many matrices beside their controls."""

import math

import torch
from matplotlib.axes import Axes
from torch import Tensor

from eqflow_companion.chapters.life import SMALL_GROUP, Flocks, values
from eqflow_companion.protocols.flocking import Flock, order_by_chance
from eqflow_companion.show import style

_SHADE = "#E4E4E4"
_NOISE, _PLACED = ("From noise", style.BLUE, "o"), ("From placed creatures", style.ORANGE, "^")


def _marks(axes: Axes, x: Tensor, flocks: list[Flock], measure: str, look: tuple[str, ...]) -> None:
    """A mark for each run, which is hollow if the run has too few creatures to count."""
    label, colour, marker = look
    y = torch.tensor([float(getattr(each, measure)) for each in flocks])
    large = torch.tensor([each.is_large for each in flocks])
    axes.plot(x[large], y[large], marker, color=colour, markersize=5, label=label)
    axes.plot(x[~large], y[~large], marker, color=colour, markersize=5, fillstyle="none")


def _film(axes: Axes, value: float) -> None:
    axes.axhline(value, color="black", linestyle="--", linewidth=1, label="The authors' video")


def against_angle(
    axes: Axes, angles: Tensor, noise: Flocks, scene: Flocks, measure: str, in_film: float
) -> None:
    """One measure of each run, against the angle of its matrix."""
    _marks(axes, angles, noise.drawn, measure, _NOISE)
    _marks(axes, angles, scene.drawn, measure, _PLACED)
    if len(still := values(noise.still, measure)):
        axes.axhspan(
            *map(float, still.aminmax()), color="#BBBBBB", alpha=0.4, label="No flow (A, B)"
        )
    _film(axes, in_film)
    axes.set(
        xlabel="angle of $K$'s axis to the colour plane", xlim=(0, 90), xticks=range(0, 91, 30)
    )
    axes.xaxis.set_major_formatter("{x:.0f}°")


def order_against_count(axes: Axes, noise: Flocks, scene: Flocks, in_film: float) -> None:
    """The polar order of each run, over what chance gives for so many creatures."""
    counts = range(2, max(each.count for each in noise.drawn + scene.drawn + noise.still) + 2)
    axes.fill_between(
        counts,
        [order_by_chance(count) for count in counts],
        color=_SHADE,
        label="Random headings (C)",
    )
    still = "No flow (C)", style.GREY, "s"
    for flocks, look, shift in (
        (noise.drawn, _NOISE, 0),
        (scene.drawn, _PLACED, 0.2),
        (noise.still, still, -0.2),
    ):
        if groups := [each for each in flocks if each.count > 1]:
            _marks(axes, values(groups, "count") + shift, groups, "order", look)
    _film(axes, in_film)
    axes.set(xlabel="intact fireflies at the end", ylabel="polar order", ylim=(0, 1.05))


def headings(axes: Axes, noise: Flocks) -> None:
    """On polar axes, an arrow for each group along its mean heading."""
    for flock in (each for each in noise.drawn if each.count >= SMALL_GROUP):
        colour, angle = style.BLUE if flock.is_aligned else style.GREY, math.radians(flock.heading)
        arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", (angle, min(flock.order, 1)), (angle, 0), arrowprops=arrow)
    axes.set_xticks(torch.arange(4) * math.pi / 2, ["right", "up", "left", "down"])
    axes.set(ylim=(0, 1.02), yticks=(0.5, 1), yticklabels=[])
