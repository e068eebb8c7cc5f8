"""Pictures of creatures, given as RGB images in [-1, 1]. They need Pillow alone."""

import math
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
from PIL import Image, ImageDraw
from torch import Tensor

from eqflow_companion.show.panels import SIDE, labelled_row
from eqflow_core.metrics.tracks import Tracks

TRACK_COLOUR = "#009E73"
_DRAWN = 2 * SIDE
_FOLLOWED = 0.8  # the likeness below which a best fit jumps about, and gets no track


def picture(image: Tensor, side: int = _DRAWN) -> Image.Image:
    """One image, enlarged and framed."""
    pixels = ((image.clamp(-1, 1) + 1) * 127.5).round().byte().permute(1, 2, 0).numpy()
    result = Image.fromarray(pixels).resize((side, side))
    ImageDraw.Draw(result).rectangle((0, 0, side - 1, side - 1), outline="#BBBBBB", width=2)
    return result


def with_tracks(image: Tensor, tracks: Tracks, frames: slice = slice(None)) -> Image.Image:
    """An image under the paths that creatures take during some ``frames``."""
    result = picture(image)
    pen = ImageDraw.Draw(result)
    intact = (tracks.likeness[frames] >= _FOLLOWED).numpy()
    paths = (tracks.poses[frames, :, :2].numpy() + 0.5) * _DRAWN / tracks.size
    changes = np.diff(intact, axis=0, prepend=False, append=False)
    columns, ends = changes.T.nonzero()  # in pairs: where a stretch begins, and where it ends
    for column, (first, last) in zip(columns[::2], ends.reshape(-1, 2), strict=True):
        part = paths[first:last, column]
        for lap in product(*(set(axis) for axis in (part // _DRAWN).T.tolist())):
            points = (part - _DRAWN * np.array(lap)).flatten().tolist()
            pen.line(points, TRACK_COLOUR, width=3 if tracks.size <= 128 else 2)
    return result


def with_trails(image: Tensor, tracks: Tracks, frames: int) -> Image.Image:
    """An image under the paths of the last so many frames."""
    return with_tracks(image, tracks, slice(-frames - 1, None))


def with_target(scene: Image.Image, portrait: Tensor) -> Image.Image:
    """A picture with the target drawing in its top left corner."""
    scene.paste(picture(portrait, scene.width // 5))
    return scene


def tiled(pictures: Sequence[Image.Image]) -> Image.Image:
    """Four pictures of one size, in a square."""
    side = pictures[0].width
    result = Image.new("RGB", (2 * side, 2 * side))
    for place, each in enumerate(pictures):
        result.paste(each, (place % 2 * side, place // 2 * side))
    return result


def side_by_side(runs: Mapping[str, tuple[Tensor, Tracks]], side: int = SIDE) -> list[Image.Image]:
    """Frames that play films together, each under its name and with its tracks growing.

    A film may hold fewer frames than its tracks do.
    """

    def drawn(film: Tensor, tracks: Tracks, frame: int) -> Image.Image:
        until = 1 + frame * math.ceil(len(tracks.poses) / len(film))
        return with_tracks(film[frame], tracks, slice(until))

    return [
        labelled_row({name: drawn(*run, frame) for name, run in runs.items()}, side)
        for frame in range(min(len(film) for film, _ in runs.values()))
    ]
