"""Pictures of Gray-Scott states."""

import math
from collections.abc import Mapping

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from PIL import Image
from torch import Tensor
from torch.nn.functional import pad

from eqflow_companion.show.panels import labelled_row

COLOUR_MAP = "cividis"
BRIGHTEST_V = 0.5
_LARGEST_CHANGE = 0.3


def concentration(images: Tensor) -> Tensor:
    """The concentration v in images of shape ``(..., 2, h, w)``."""
    return (images[..., 1, :, :] + 1) / 2


def show(axes: Axes, v: Tensor) -> AxesImage:
    """One image of the concentration v, on the scale that all such pictures share."""
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    return axes.imshow(v, COLOUR_MAP, vmin=0, vmax=BRIGHTEST_V)


def change(axes: Axes, before: Tensor, after: Tensor) -> AxesImage:
    """Where v arrives and where it leaves, under the outline of where it was."""
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set(visible=True, color="#BBBBBB")
    image = axes.imshow(after - before, "RdBu_r", vmin=-_LARGEST_CHANGE, vmax=_LARGEST_CHANGE)
    axes.contour(before, [float(before.max()) / 2], colors="black", linewidths=0.45)
    return image


def side_by_side(movies: Mapping[str, Tensor]) -> list[Image.Image]:
    """Frames that play movies of v, of shape ``(t, h, w)``, together and each under its name."""
    colours = mpl.colormaps[COLOUR_MAP]

    def picture(v: Tensor) -> Image.Image:
        return Image.fromarray(colours(v.numpy() / BRIGHTEST_V, bytes=True))

    return [
        labelled_row(dict(zip(movies, map(picture, images), strict=True)))
        for images in zip(*movies.values(), strict=True)
    ]


def tiled(images: Tensor) -> Tensor:
    """A square number of images of v as one, with blank lines between them."""
    side = math.isqrt(len(images))
    framed = pad(images, (0, 6, 0, 6), value=math.nan).unflatten(0, (side, side))
    return framed.transpose(1, 2).flatten(2).flatten(0, 1)[:-6, :-6]
