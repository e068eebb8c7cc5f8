"""A folder of pictures, as a stack of images."""

from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps, ImageSequence

from eqflow_fit.names import TableError, listing
from eqflow_fit.tables._table import Request, Table, check_size

_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp")
_COLOURS = ["red", "green", "blue"]


def pictures_in(folder: Path) -> list[Path]:
    """Its pictures in the order of their names, without the hidden files that systems put beside them."""
    files = (path for path in folder.iterdir() if not path.name.startswith("."))
    return sorted(path for path in files if path.suffix.lower() in _SUFFIXES)


def _channels(path: Path) -> NDArray[np.float64]:
    """Shape ``(c, h, w)``, in the file's own units. The pages of a grey TIFF are its channels."""
    try:
        with Image.open(path) as picture:
            if len(picture.getbands()) == 1 and picture.mode != "P":
                pages = map(ImageOps.exif_transpose, ImageSequence.Iterator(picture))
                return np.stack([np.asarray(page, float) for page in pages])
            upright = ImageOps.exif_transpose(picture).convert("RGBA")
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        problem = f"{path.name} cannot be opened ({error})."
        raise TableError(f"{problem} Save it again, or move it.") from None
    flat = Image.alpha_composite(Image.new("RGBA", upright.size, "white"), upright)
    return np.asarray(flat, float)[..., :3].transpose(2, 0, 1)


def read_pictures(folder: Path, request: Request) -> Table:
    """One image for each picture. A channel that is the same everywhere is left out."""
    paths = pictures_in(folder)
    first = _channels(paths[0])
    check_size(cells=len(paths) * first.size)
    images = np.empty((len(paths), *first.shape))
    for image, path in zip(images, paths, strict=True):
        if (channels := _channels(path)).shape != first.shape:
            raise TableError(
                f"{path.name} has the shape {channels.shape} (channels, height, width), and {paths[0].name} "
                f"has {first.shape}. Save all the pictures alike."
            )
        image[...] = channels
    names = _COLOURS if len(first) == len(_COLOURS) else [f"x{n + 1}" for n in range(len(first))]
    varies = np.ptp(images, axis=(0, 2, 3)) > 0
    notices = [f"Read {len(paths):,} pictures, in the order of their names."]
    if not varies.all():
        notices.append(f"Left out {listing(list(compress(names, ~varies)))}: constant.")
    kept = list(request.columns or compress(names, varies))
    return Table(images[:, varies], kept, np.ones(len(paths), bool), None, notices)
