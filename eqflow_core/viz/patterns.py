"""Pictures of Gray-Scott states, given as images in [-1, 1]."""

from collections.abc import Mapping

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from PIL import Image, ImageDraw, ImageFont
from torch import Tensor

_COLOUR_MAP = "cividis"
_BRIGHTEST_V = 0.5
_PANEL, _GAP, _HEADER = 256, 8, 26


def concentration(images: Tensor) -> Tensor:
    """The concentration v in images of shape ``(..., 2, h, w)``."""
    return (images[..., 1, :, :] + 1) / 2


def show(axes: Axes, image: Tensor) -> AxesImage:
    """The concentration v of one image, on the scale that all such pictures share."""
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    return axes.imshow(concentration(image), _COLOUR_MAP, vmin=0, vmax=_BRIGHTEST_V)


def side_by_side(movies: Mapping[str, Tensor]) -> list[Image.Image]:
    """Frames that play movies of shape ``(t, 2, h, w)`` together, each under its name."""
    colours, font = mpl.colormaps[_COLOUR_MAP], ImageFont.load_default(16)
    size = (len(movies) * (_PANEL + _GAP) - _GAP, _HEADER + _PANEL)
    frames = []
    for images in zip(*movies.values(), strict=True):
        frame = Image.new("RGB", size, "white")
        for place, (name, image) in enumerate(zip(movies, images, strict=True)):
            pixels = colours(concentration(image).numpy() / _BRIGHTEST_V, bytes=True)
            left = place * (_PANEL + _GAP)
            frame.paste(Image.fromarray(pixels).resize((_PANEL, _PANEL)), (left, _HEADER))
            ImageDraw.Draw(frame).text((left + 4, 3), name, "black", font)
        frames.append(frame)
    return frames
