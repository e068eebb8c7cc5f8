"""Convolution kernels and their matrices."""

from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from torch import Tensor

COLOUR_MAP = "RdBu_r"


def blocks(axes: Axes, matrix: Tensor, channels: int, limit: float) -> AxesImage:
    """A matrix of ``channels`` by ``channels`` blocks, coloured from ``-limit`` to ``limit``."""
    side = len(matrix) // channels
    image = axes.imshow(matrix, cmap=COLOUR_MAP, vmin=-limit, vmax=limit, interpolation="nearest")
    for edge in range(channels + 1):
        axes.axhline(edge * side - 0.5, color="black", linewidth=1.2)
        axes.axvline(edge * side - 0.5, color="black", linewidth=1.2)
    centres = [(channel + 0.5) * side - 0.5 for channel in range(channels)]
    labels = [str(channel + 1) for channel in range(channels)]
    axes.set_xticks(centres, labels)
    axes.set_yticks(centres, labels)
    axes.set(xlabel="input channel $i$", ylabel="output channel $o$")
    return image
