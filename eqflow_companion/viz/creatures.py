"""Pictures of creatures, given as RGB images in [-1, 1]. They need Pillow alone."""

from collections.abc import Mapping
from itertools import product

import torch
from PIL import Image, ImageDraw
from torch import Tensor

from eqflow_companion.viz.panels import SIDE, labelled_row
from eqflow_core.metrics.tracks import RECOGNISABLE, Tracks

TRACK_COLOUR = "#009E73"
KEEP = 0.95  # of the moving average, from one frame to the next
_DRAWN = 2 * SIDE


def picture(image: Tensor, side: int = _DRAWN) -> Image.Image:
    """One image, enlarged and framed."""
    pixels = ((image.clamp(-1, 1) + 1) * 127.5).round().byte().permute(1, 2, 0).numpy()
    result = Image.fromarray(pixels).resize((side, side))
    ImageDraw.Draw(result).rectangle((0, 0, side - 1, side - 1), outline="#BBBBBB", width=2)
    return result


def with_tracks(film: Tensor, tracks: Tracks, frame: int = -1) -> Image.Image:
    """One frame of a film, under the paths of its creatures so far. Paths wrap round the edges."""
    result = picture(film[frame])
    pen = ImageDraw.Draw(result)
    paths = (tracks.poses[: frame % len(film) + 1, :, :2] + 0.5) * _DRAWN / tracks.size
    for path in paths[:, (tracks.likeness >= RECOGNISABLE).any(0)].unbind(1):
        path = path[path[:, 0].isfinite()]
        if len(path) > 1:
            laps = (path / _DRAWN).floor().long()
            for lap in product(*(axis.unique().tolist() for axis in laps.T)):
                points = (path - _DRAWN * torch.tensor(lap)).flatten().tolist()
                pen.line(points, TRACK_COLOUR, width=3, joint="curve")
    return result


def trail(film: Tensor) -> Image.Image:
    """The exponential moving average of a film, at its end."""
    average = film[0]
    for image in film[1:]:
        average = image.lerp(average, KEEP)
    return picture(average)


def side_by_side(
    runs: Mapping[str, tuple[Tensor, Tracks]], side: int = SIDE, every: int = 2
) -> list[Image.Image]:
    """Frames that play films together, each under its name and with its tracks growing."""
    frames = min(len(film) for film, _ in runs.values())
    return [
        labelled_row({name: with_tracks(*run, frame) for name, run in runs.items()}, side)
        for frame in range(0, frames, every)
    ]
