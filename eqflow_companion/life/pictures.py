"""Cut a creature out of a user's picture."""

import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps
from scipy import ndimage

from eqflow_core.data.creatures import BODY, Array, Creature

MOST_PIXELS = 120_000_000
_WORKING_SIDE = 640
_SMALLEST_CONTRAST = 0.1
_DARKEST_INK = 0.9


def read_creature(path: Path) -> Creature:
    """The drawing in an image file: what is opaque, or else what differs from a plain background.

    Raises:
        ValueError: If the file is missing, unreadable, too large or shows no drawing.
    """
    picture = _open(path)
    rgba = _cut_out(picture, path)
    rows, columns = np.nonzero(rgba[..., 3] > 0.1 * rgba[..., 3].max())
    extent, shrunk = max(np.ptp(rows), np.ptp(columns)) + 1, picture.width / rgba.shape[1]
    if shrunk > 1 and extent < _WORKING_SIDE / 4:  # a small drawing on a large sheet: look closer
        low = np.array([columns.min(), rows.min()]) - extent / 2 - 2
        high = np.minimum((low + 2 * extent + 4) * shrunk, picture.size)
        rgba = _cut_out(picture.crop((*np.maximum(low * shrunk, 0), *high)), path)
    sprite = Creature.from_rgba(_embolden(rgba)).sprite
    sprite[:3] *= max(1, _DARKEST_INK / float(sprite[:3].max()))
    sprite[3] = sprite.amax(0)
    return Creature(sprite)


def _open(path: Path) -> Image.Image:
    """The picture the right way up, as 8-bit RGBA."""
    if not path.is_file():
        raise ValueError(f"There is no file at {path}. Give the path of a PNG or JPEG picture.")
    too_large = f"{path} has more than {MOST_PIXELS:,} pixels. Shrink it: 1,000 across is plenty."
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as file:
            if file.width * file.height > MOST_PIXELS:
                raise Image.DecompressionBombError
            file.draft(None, (2 * _WORKING_SIDE,) * 2)
            picture = ImageOps.exif_transpose(file)
            return _from_deep(picture) if picture.mode[0] in "IF" else picture.convert("RGBA")
    except Image.DecompressionBombError:
        raise ValueError(too_large) from None
    except (OSError, SyntaxError, ValueError, EOFError) as error:
        raise ValueError(
            f"Cannot read {path} as a picture ({error}). If it is intact, save it as PNG or JPEG."
        ) from None


def _from_deep(picture: Image.Image) -> Image.Image:
    """Pillow's own conversion of 16-bit and floating-point grey clips it to white."""
    values = np.asarray(picture)
    grey = np.nan_to_num(values.astype(np.float32)).clip(0)
    result = Image.fromarray((grey * (255 / (grey.max() or 1))).astype(np.uint8)).convert("RGBA")
    if "transparency" in picture.info:
        result.putalpha(Image.fromarray(values != picture.info["transparency"]).convert("L"))
    return result


def _cut_out(picture: Image.Image, path: Path) -> Array:
    """The drawing with a clear background, at the working size."""
    scale = _WORKING_SIDE / max(picture.size)
    size = (max(1, round(picture.width * scale)), max(1, round(picture.height * scale)))
    rgba = np.asarray(picture.resize(size, Image.Resampling.BOX), np.float32) / 255
    alpha = rgba[..., 3]
    if alpha.max() < 0.02:
        raise ValueError(f"{path} is fully transparent. Draw something in it.")
    colours: Array = rgba[..., :3]
    opaque = alpha >= 0.5 * alpha.max()
    if opaque.mean() < 0.98:
        sheet = None if _is_flat(colours[opaque]) else _sheet(colours, opaque)
        return rgba if sheet is None else _without_background(sheet, path)
    for _ in range(2):  # a margin, and then a table
        contrast = np.abs(colours - np.median(_rim(colours), 0)).max(-1)
        sheet = _sheet(colours, contrast > max(0.03, 3 * float(np.median(_rim(contrast)))))
        # Paper on a table is the lighter of the two, and a photo of it in a margin is never one flat colour.
        if sheet is None or (
            _is_flat(sheet.reshape(-1, 3))
            and np.median(sheet.mean(-1)) < np.median(_rim(colours).mean(-1))
        ):
            break
        colours = sheet
    return _without_background(colours, path)


def _is_flat(pixels: Array) -> bool:
    """Whether most pixels have one colour, as a drawing's do and a photo's do not."""
    return bool(np.ptp(np.percentile(pixels, (30, 70), 0), axis=0).max() < 1.5 / 255)


def _sheet(colours: Array, marked: NDArray[np.bool_]) -> Array | None:
    """If the marks are a pale, four-sided sheet with a drawing on it, that sheet without its edges."""
    labels, _ = ndimage.label(ndimage.binary_opening(marked, iterations=2))
    largest = np.bincount(labels.flat, minlength=2)[1:].argmax() + 1
    depth = ndimage.distance_transform_cdt(region := ndimage.binary_fill_holes(labels == largest))
    if depth.max() < 30 or marked[region].mean() < 0.5:
        return None
    # The triangles on the two sides of the longest diagonal fill a quadrilateral, and no oval.
    points = np.argwhere(region) @ np.array([1, 1j])
    points -= points[abs(points - points.mean()).argmax()]
    shares = (points * points[abs(points).argmax()].conj()).imag / (2 * len(points))
    is_four_sided = min(shares.max(), -shares.min()) > 0.3 and 0.9 < np.ptp(shares) < 1.1
    inner, edge, paper = (colours[at] for at in (depth > 5, depth == 3, depth == 15))
    is_pale = np.mean((inner.min(-1) > 0.35) & (np.ptp(inner, axis=-1) < 0.3)) > 0.3
    is_outlined = abs(np.median(edge, 0) - np.median(paper, 0)).max() > _SMALLEST_CONTRAST
    is_drawn_on = abs(inner - np.median(inner, 0)).max() > 2 * _SMALLEST_CONTRAST
    if not (is_four_sided and is_pale and is_drawn_on) or is_outlined:
        return None
    nearest = ndimage.distance_transform_edt(depth <= 5, return_indices=True)[1]
    return colours[tuple(nearest)]


def _without_background(colours: Array, path: Path) -> Array:
    paper = _paper(colours)
    contrast = np.abs(colours - paper).max(-1)
    marked = contrast > max(_SMALLEST_CONTRAST, 0.3 * float(contrast.max()) * _is_rough(contrast))
    if not marked.any():
        raise ValueError(f"{path} is blank: nothing stands out. Draw in a stronger colour.")
    if _rim(marked).mean() > 0.6:
        raise ValueError(
            f"{path} has no plain background. Crop it to the paper around the drawing, or make "
            "the background transparent."
        )
    drawing = _main_marks(marked)
    if np.median(paper) > 0.4:  # light paper stands for white, whatever the lamp
        colours = (colours / paper.clip(0.05)).clip(0, 1)
    elif np.median(colours[drawing].min(-1)) > 0.75:  # chalk on a blackboard would vanish on white
        colours = 1 - colours
    alpha = ndimage.binary_fill_holes(ndimage.binary_dilation(drawing))
    return np.dstack([np.where(drawing[..., None], colours, 1), alpha]).astype(np.float32)


def _is_rough(contrast: Array) -> bool:
    """Whether the background has grain or shadows, as in a photograph."""
    return bool(np.median(_rim(contrast)) > 0.008)


def _rim(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])


def _paper(colours: Array) -> Array:
    """The background as a smooth surface, grown inwards from the commonest colour of the rim."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in colours.shape[:2]), indexing="ij")
    terms = np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], -1)
    paper = np.broadcast_to(np.median(_rim(colours), 0), colours.shape)
    for _ in range(6):
        bare = np.abs(colours - paper).max(-1) < 0.6 * _SMALLEST_CONTRAST
        if bare.mean() < 0.02:
            break
        paper = terms @ np.linalg.lstsq(terms[bare][::7], colours[bare][::7], rcond=None)[0]
    return paper


def _main_marks(marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Drop specks, and the table's edge: marks on the rim, unless they are the drawing or its outline."""
    labels, _ = ndimage.label(ndimage.binary_dilation(marked, iterations=2))
    areas = np.bincount(labels[marked], minlength=labels.max() + 1)
    inner = areas.copy()
    inner[_rim(labels)] = 0
    enclosed = ndimage.binary_fill_holes((areas != inner)[labels])[labels == inner.argmax()].all()
    areas = inner if inner.max() > 0.15 * areas.max() and not enclosed else areas
    return marked & (areas > 0.02 * areas.max())[labels]


def _embolden(rgba: Array) -> Array:
    """Make a drawing that would vanish on white visible: invert pale ones, widen thin lines."""
    colours, alpha = rgba[..., :3], rgba[..., 3:] / rgba[..., 3].max()
    if ((1 - colours) * alpha).max() < 0.25 and colours[alpha[..., 0] > 0.5].mean() > 0.9:
        colours = 1 - colours
    ink = (1 - colours) * alpha
    extent = max(np.ptp(axis) for axis in np.nonzero(alpha[..., 0] > 0.1)) + 1
    width = max(1, round(0.8 * extent / BODY))
    ink, alpha = (np.pad(layer, ((width,) * 2, (width,) * 2, (0, 0))) for layer in (ink, alpha))
    if ndimage.grey_opening(ink, (width, width, 1)).sum() < 0.75 * ink.sum():
        ink, alpha = (ndimage.grey_dilation(layer, (width, width, 1)) for layer in (ink, alpha))
    return np.dstack([1 - ink / alpha.clip(1e-6), alpha])
