"""Pictures of Gray-Scott states, given as images in [-1, 1]."""

from collections.abc import Mapping

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from PIL import Image
from torch import Tensor

from eqflow_companion.viz.panels import labelled_row

COLOUR_MAP = "cividis"
BRIGHTEST_V = 0.5


def concentration(images: Tensor) -> Tensor:
    """The concentration v in images of shape ``(..., 2, h, w)``."""
    return (images[..., 1, :, :] + 1) / 2


def show(axes: Axes, image: Tensor) -> AxesImage:
    """The concentration v of one image, on the scale that all such pictures share."""
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    return axes.imshow(concentration(image), COLOUR_MAP, vmin=0, vmax=BRIGHTEST_V)


def side_by_side(movies: Mapping[str, Tensor]) -> list[Image.Image]:
    """Frames that play movies of shape ``(t, 2, h, w)`` together, each under its name."""
    colours = mpl.colormaps[COLOUR_MAP]

    def picture(image: Tensor) -> Image.Image:
        return Image.fromarray(colours(concentration(image).numpy() / BRIGHTEST_V, bytes=True))

    return [
        labelled_row(dict(zip(movies, map(picture, images), strict=True)))
        for images in zip(*movies.values(), strict=True)
    ]
