"""The four creatures of the paper's Figure 5, drawn by formula at their sizes in pixels."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from eqflow_core.data.creatures import FINE, Array, Creature
from eqflow_core.names import require_known

COPIES = 10  # in a training scene
_SALMON, _AMBER, _CYAN = (0.96, 0.52, 0.42), (0.93, 0.7, 0.35), (0.2, 0.76, 0.86)
_ORANGE_RED, _BLACK, _WHITE = (0.95, 0.33, 0.15), (0.0, 0.0, 0.0), (1.0, 1.0, 1.0)
DISC, DISC_COLOURS = 14, (_CYAN, _ORANGE_RED)  # the diameter and colours of the blue-red dots
_SHARP, _SOFT = 0.4, 1.0  # widths of the blur, in pixels
_DETAIL = 4  # points drawn across one cell of a sprite

# From the bottom up: a colour, how much of each point it covers, and its blur. y points ahead.
Layers = list[tuple[Array | tuple[float, ...], NDArray, float]]


def _shade(y: Array, stops: dict[float, tuple[float, ...]]) -> Array:
    """A colour that passes evenly from each stop to the next."""
    channels = zip(*stops.values(), strict=True)
    return np.stack([np.interp(y, list(stops), values) for values in channels], -1)


def _firefly(x: Array, y: Array) -> Layers:
    head = np.hypot(x / 4.3, (y - 4) / 8) < 1
    colour = _shade(y, {-4: _SALMON, 0: _AMBER, 7: _CYAN})
    body = np.hypot(x / 5.8, (y + 4) / 8) < 1
    return [(_SALMON, body, _SOFT), (colour, head * np.clip((y + 4) / 8, 0, 1), _SHARP)]


def _taiji(x: Array, y: Array) -> Layers:
    disc, upper, lower = np.hypot(x, y) < 11, np.hypot(x, y - 5.5), np.hypot(x, y + 5.5)
    light = ((x < 0) & (lower > 5.5)) | (upper < 5.5)
    white = (light & (upper > 1.8) & (np.hypot(x, y) < 10.3)) | (lower < 1.8)
    return [(np.where(white[..., None], _WHITE, _BLACK), disc, _SOFT)]


def _blue_dot(x: Array, y: Array) -> Layers:
    return [(_shade(y, {-6.5: _WHITE, 6.5: _CYAN}), np.hypot(x, y) < 6.5, _SHARP)]


def _blue_red_dots(x: Array, y: Array) -> Layers:
    centres = zip(DISC_COLOURS, (DISC / 2, -DISC / 2), strict=True)
    return [(colour, np.hypot(x, y - ahead) < DISC / 2, _SOFT) for colour, ahead in centres]


_DRAWINGS: dict[str, tuple[Callable[[Array, Array], Layers], float]] = {
    "firefly": (_firefly, 23.5),
    "taiji": (_taiji, 22),
    "blue_dot": (_blue_dot, 13),
    "blue_red_dots": (_blue_red_dots, 28),
}


def paper_creature(name: str) -> Creature:
    """``"firefly"``, ``"taiji"``, ``"blue_dot"`` or ``"blue_red_dots"``, in the authors' size and colours.

    Example:
        >>> paper_creature("blue_dot").body
        13
    """
    require_known("creature", name, _DRAWINGS)
    return _painted(*_DRAWINGS[name])


def is_drawing(creature: Creature, name: str) -> bool:
    """Whether a creature is the paper's of that name."""
    return torch.equal(creature.sprite, paper_creature(name).sprite)


@cache
def _painted(draw: Callable[[Array, Array], Layers], body: float) -> Creature:
    patch, points = 2 * math.ceil(body / 2) + 6, FINE * _DETAIL
    ticks = (np.arange(patch * points) + 0.5) / points - patch / 2
    painted = np.zeros((len(ticks), len(ticks), 4))
    for colour, cover, blur in draw(*np.meshgrid(ticks, -ticks)):
        alpha = cover[..., None].astype(float)
        layer = np.concatenate([(1 - np.asarray(colour)) * alpha, alpha], -1)
        layer = gaussian_filter(layer, blur * points, mode="constant", axes=(0, 1))
        painted = layer + (1 - layer[..., 3:]) * painted
    sprite = painted.reshape(patch * FINE, _DETAIL, patch * FINE, _DETAIL, 4).mean((1, 3))
    # Rounded, so that every processor draws the same sprite, and finds the same stored models.
    return Creature(torch.from_numpy(sprite.astype(np.float16)).permute(2, 0, 1).float(), body)
