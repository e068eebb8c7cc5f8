"""Films of orbits on the Lorenz attractor."""

from collections.abc import Mapping

import torch
from PIL import Image, ImageDraw
from torch import Tensor

from eqflow_companion.show.panels import labelled_row
from eqflow_companion.show.style import BLUE

_SIDE, _REACH = 560, 3.0
_FRAMES, _STRIDE, _TAIL = 50, 12, 150


def _pixels(points: Tensor) -> list[float]:
    places = (1 + points[:, [0, 2]] * torch.tensor([1, -1]) / _REACH) * _SIDE / 2
    return places.flatten().tolist()


def side_by_side(orbits: Mapping[str, Tensor], snapshots: Tensor) -> list[Image.Image]:
    """Frames in which each orbit ``(t, 3)`` draws its tail over the snapshots, in x and z."""
    cloud = Image.new("RGB", (_SIDE, _SIDE), "white")
    ImageDraw.Draw(cloud).point(_pixels(snapshots), "#888888")

    def drawn(orbit: Tensor, end: int) -> Image.Image:
        picture, tail = cloud.copy(), _pixels(orbit[max(0, end - _TAIL) : end])
        ImageDraw.Draw(picture).line(tail, BLUE, width=3, joint="curve")
        ImageDraw.Draw(picture).circle((tail[-2], tail[-1]), 9, "black")
        return picture

    return [
        labelled_row({name: drawn(orbit, end) for name, orbit in orbits.items()}, _SIDE // 2)
        for end in range(_STRIDE, (_FRAMES + 1) * _STRIDE, _STRIDE)
    ]
