"""Layers for networks on periodic images."""

from torch import Tensor, nn
from torch.nn.functional import silu

from eqflow_core.runtime import as_floats

BLOCK = 4  # the compact networks take squares this wide as one cell


def require_sides(x: Tensor, multiple: int, channels: int | str = "c") -> None:
    """Refuse images that a network cannot halve as often as it needs to."""
    as_floats(x, "A batch of images", f"n, {channels}, h, w")
    if any(side % multiple or not side for side in x.shape[2:]):
        fitting = "×".join(str(max(1, round(side / multiple)) * multiple) for side in x.shape[2:])
        raise ValueError(
            f"This network needs sides that are multiples of {multiple}, and the grid is "
            f"{x.shape[2]}×{x.shape[3]}. Use {fitting}."
        )


class Residual(nn.Module):
    """Two periodic convolutions added to their input. It starts close to the identity."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = PeriodicConv(width, width), PeriodicConv(width, width)
        nn.init.zeros_(self.second.weight)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.second(silu(self.first(x)))


class PeriodicConv(nn.Conv2d):
    """A 3×3 convolution on a torus."""

    def __init__(self, inputs: int, outputs: int, stride: int = 1) -> None:
        super().__init__(inputs, outputs, 3, stride, padding=1, padding_mode="circular")
