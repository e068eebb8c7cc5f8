"""Pictures that stand in for demos wherever those cannot run."""

import matplotlib.pyplot as plt
import torch
from matplotlib.figure import Figure
from torch import Tensor

from eqflow_companion.chapters.wording import title
from eqflow_companion.show import kernels, plots, style
from eqflow_companion.show.play.points import ARROWS
from eqflow_companion.store.results import Tensors
from eqflow_core.dynamics import trajectory
from eqflow_core.flow import dense_matrix
from eqflow_core.runtime import Field

_PARTICLES = 300


def streaks(field: Field, points: Tensor, reach: float = 2.8) -> Figure:
    """Some of the planar ``points`` with the trails that a field gives them."""
    paths = trajectory(field, points[None, :_PARTICLES], dt=0.05, steps=8)[:, 0]
    figure, axes = plt.subplots(figsize=(3.6, 3.6))
    plots.cloud(axes, points, reach)
    axes.plot(*paths.permute(2, 0, 1), color=style.BLUE, linewidth=0.6)
    axes.plot(*paths[-1].T, ".", markersize=3, color=style.BLUE)
    return figure


def twin_orbits(fields: dict[str, tuple[Field, float]], points: Tensor) -> Figure:
    """Two orbits that start close together, for each kind of field with its time step."""
    figure, axes = plt.subplots(1, len(fields), figsize=(7, 3.4), layout="compressed")
    pair = (points[0] + torch.tensor([[0, 0, 0], [1e-3, 0, 0]]))[None]
    for panel, (kind, (field, dt)) in zip(axes, fields.items(), strict=True):
        paths = trajectory(field, pair, dt, steps=800)[:, 0]
        plots.cloud(panel, points[:, [0, 2]])
        plots.projection(panel, "xz", paths[:, 0], colour=style.COLOURS[kind])
        panel.plot(*paths[:, 1, ::2].T, ":", color="black", linewidth=0.6)
        panel.set_title(f"{title(kind)} orbit, and its twin (dotted)")
    return figure


def drifted(start: Tensor, end: Tensor) -> Figure:
    """A Lorenz cloud over the one that it began as, seen along y."""
    figure, axes = plt.subplots(figsize=(3.6, 3.6))
    plots.cloud(axes, start[:, [0, 2]], reach=3.5)
    plots.cloud(axes, end[:, [0, 2]], reach=3.5, colour=style.BLUE)
    axes.set(xlabel="$X$", ylabel="$Z$")
    return figure


def arrows(fields: Tensors, points: Tensor) -> Figure:
    """The first Lorenz field of some kinds, as arrows at the snapshots, seen along y."""
    figure, axes = plt.subplots(1, 3, figsize=(8, 3.3), sharey=True)
    for panel, kind in zip(axes, ("learned", "training_free", "lorenz"), strict=True):
        tails, field = points[:ARROWS, [0, 2]], fields[kind][0, :ARROWS, [0, 2]]
        panel.quiver(*tails.T, *field.T, color=style.COLOURS[kind], width=0.005)
        panel.set(title=title(kind), xlabel="$X$", aspect="equal")
    axes[0].set_ylabel("$Z$")
    return figure


def kernel_matrix(kernel: Tensor) -> Figure:
    """The matrix of a kernel, on the smallest torus where no weight meets itself."""
    figure, axes = plt.subplots(figsize=(3.6, 3.6))
    side, limit = kernel.shape[-1] + 1, float(kernel.abs().max()) or 1
    kernels.blocks(axes, dense_matrix(kernel, side, side), len(kernel), limit)
    return figure
