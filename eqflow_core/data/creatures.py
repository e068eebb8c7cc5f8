"""Creatures: small pictures that can be drawn at any position and heading."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from torch import Tensor
from torch.nn.functional import grid_sample

from eqflow_core.names import require_known
from eqflow_core.runtime import Values, as_data

BODY = 20  # a picture is shrunk to fit a circle this many pixels across
PATCH = BODY + 4
FINE = 4  # sprite cells to a pixel
_SOFTNESS = 0.5  # in pixels; a sharper sprite would change its look as it slid between pixels
_DRAWN = 320

Array = NDArray[np.floating]


@dataclass(frozen=True)
class Creature:
    """A picture whose top is its front.

    A pose is ``(x, y, θ)`` in pixels, with y downwards, and heads along (cos θ, sin θ).

    Arguments:
        sprite: Shape ``(4, s, s)``. Three channels of ink, which is how much darker than white the
            picture is, and then alpha.
        body: The creature's length, in pixels.
    """

    sprite: Tensor
    body: float = BODY

    @property
    def patch(self) -> int:
        """The side of the square of pixels that holds the creature at any heading."""
        return self.sprite.shape[-1] // FINE

    @classmethod
    def from_rgba(cls, rgba: Values) -> "Creature":
        """Centre and shrink a picture of shape ``(h, w, 4)`` with values in [0, 1]."""
        picture = as_data(rgba, "rgba", "h, w, 4", limit=1).detach().cpu()
        rgba = picture.to(torch.promote_types(picture.dtype, torch.float32)).numpy()
        if not (alpha := rgba[..., 3]).any():
            raise ValueError("The picture is fully transparent. Give the creature some alpha.")
        layers = np.concatenate([(1 - rgba[..., :3]) * alpha[..., None], alpha[..., None]], -1)
        rows, columns = np.nonzero(alpha > 0.1 * alpha.max())
        x, y = (columns.min() + columns.max() + 1) / 2, (rows.min() + rows.max() + 1) / 2
        half = (np.hypot(columns + 0.5 - x, rows + 0.5 - y).max() + 0.5) * PATCH / BODY
        down, across = _shrink(len(rgba), y, half), _shrink(rgba.shape[1], x, half)
        sprite = (down @ layers.transpose(2, 0, 1) @ across.T).astype(np.float32)
        return cls(torch.from_numpy(gaussian_filter(sprite, FINE * _SOFTNESS, axes=(1, 2))))

    def patches(self, poses: Tensor) -> Tensor:
        """Ink and alpha in the :meth:`window` of each pose, shape ``(n, 4, patch, patch)``."""
        return self._sample(self.sprite, poses)

    def slopes(self, poses: Tensor) -> Tensor:
        """How that ink changes as the creature moves ahead, moves to its right, and turns.

        The shape is ``(n, 3, 3, patch, patch)``, with the colours on the third axis.
        """
        return self._sample(self._slopes, poses).unflatten(1, (3, 3))

    @cached_property
    def energy(self) -> float:
        """The sum of the squared ink over the pixels of one creature."""
        return float(self.sprite[:3].square().sum() / FINE**2)

    @cached_property
    def _slopes(self) -> Tensor:
        down, across = torch.gradient(self.sprite[:3], spacing=1 / FINE, dim=(1, 2))
        ticks = (torch.arange(FINE * self.patch) + 0.5) / FINE - self.patch / 2
        return torch.cat([down, -across, ticks[:, None] * across - ticks * down])

    def portrait(self) -> Tensor:
        """The sprite on white, as an image in [-1, 1]."""
        return 1 - 2 * self.sprite[:3]

    def window(self, poses: Tensor) -> tuple[Tensor, Tensor]:
        """The columns ``(n, 1, patch)`` and rows ``(n, patch, 1)`` around poses, not yet wrapped."""
        half = self.patch // 2
        lines = poses[:, :2, None].floor().long() + torch.arange(1 - half, 1 + half)
        return lines[:, 0, None, :], lines[:, 1, :, None]

    def _sample(self, sprite: Tensor, poses: Tensor) -> Tensor:
        columns, rows = self.window(poses)
        x, y, angle = poses.T[..., None, None]
        across, down = (columns - x) / (self.patch / 2), (rows - y) / (self.patch / 2)
        cos, sin = angle.cos(), angle.sin()
        grid = torch.stack([down * cos - across * sin, -across * cos - down * sin], -1)
        return grid_sample(sprite.expand(len(poses), -1, -1, -1), grid, align_corners=False)


def _shrink(pixels: int, centre: float, half: float) -> Array:
    """The matrix that resamples ``centre ± half`` of a line to a sprite's, by a triangle filter."""
    cell = 2 * half / (FINE * PATCH)
    margin = int(half + cell) + 2  # what lies beyond the picture is blank, but takes its share
    offsets = np.arange(-margin, pixels + margin) + 0.5 - (centre - half)
    apart = offsets - cell * (np.arange(FINE * PATCH)[:, None] + 0.5)
    weights = np.clip(1 - np.abs(apart) / max(cell, 1), 0, None)
    return (weights / weights.sum(1, keepdims=True))[:, margin:-margin]


def headings(poses: Tensor) -> Tensor:
    """The unit vectors that poses ``(..., 3)`` head along."""
    return torch.stack([poses[..., 2].cos(), poses[..., 2].sin()], -1)


_RED, _BLUE = (0.9, 0.25, 0.1), (0.05, 0.3, 0.85)
_BLACK, _WHITE = (0.1, 0.1, 0.1), (1.0, 1.0, 1.0)
Layers = list[tuple[tuple[float, float, float], NDArray]]


def _firefly(x: Array, y: Array) -> Layers:
    """A soft red teardrop that narrows to a blue head."""
    width = 0.85 * np.sqrt(np.clip(1 - y**2, 1e-9, None)) * (0.62 - 0.3 * y)
    body = np.clip(2.5 * (1 - np.abs(x) / width), 0, 1) * np.clip(2 * (y + 1), 0, 1)
    return [(_RED, body), (_BLUE, np.hypot(x / 0.27, (y - 0.6) / 0.4) < 1)]


def _pale_firefly(x: Array, y: Array) -> Layers:
    """The kind that the paper draws: a soft salmon teardrop, whose narrow end is a cyan head."""
    width = 0.95 * np.sqrt(np.clip(1 - y**2, 1e-9, None)) * (0.55 - 0.3 * y)
    body = np.clip(1.5 * (1 - (x / width) ** 2), 0, 1) * np.clip(3 * (y + 1), 0, 1)
    head = np.clip(3 * (y - 0.1), 0, 1)
    return [((0.95, 0.5, 0.4), body * (1 - head)), ((0.2, 0.75, 0.85), body * head)]


def _taiji(x: Array, y: Array) -> Layers:
    radius, upper, lower = np.hypot(x, y), np.hypot(x, y - 0.46), np.hypot(x, y + 0.46)
    light = (((x < 0) & (lower > 0.46)) | (upper < 0.46)) & (radius < 0.9)
    return [(_BLACK, radius < 1), (_WHITE, light | (lower < 0.17)), (_BLACK, upper < 0.17)]


def _blue_dot(x: Array, y: Array) -> Layers:
    disc = np.hypot(x, y) < 1
    return [((0.7, 0.85, 1.0), disc), (_BLUE, disc * (1 + y) / 2)]


def _blue_red_dots(x: Array, y: Array) -> Layers:
    return [(_BLUE, np.hypot(x, y - 0.53) < 0.47), (_RED, np.hypot(x, y + 0.53) < 0.47)]


TARGETS: dict[str, Callable[[Array, Array], Layers]] = {
    "firefly": _firefly,
    "taiji": _taiji,
    "blue_dot": _blue_dot,
    "blue_red_dots": _blue_red_dots,
}


def draw_target(name: str) -> Array:
    """One of the ``TARGETS``, or ``"pale_firefly"``, as an RGBA picture with values in [0, 1]."""
    drawings = TARGETS | {"pale_firefly": _pale_firefly}
    require_known("target", name, drawings)
    ticks = np.linspace(-1, 1, _DRAWN)
    painted = np.zeros((_DRAWN, _DRAWN, 4))
    for colour, cover in drawings[name](*np.meshgrid(ticks, -ticks)):
        painted += cover[..., None] * (np.array([*colour, 1.0]) - painted)
    painted[..., :3] /= np.maximum(painted[..., 3:], 1e-9)
    return painted
