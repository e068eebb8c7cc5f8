"""Follow creatures through a film on a torus."""

from dataclasses import dataclass

import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from eqflow_core.data.creatures import BODY, Creature
from eqflow_core.data.detection import detect, likeness

RECOGNISABLE = 0.9
_FRAMES_AT_ONCE = 16


@dataclass(frozen=True)
class Tracks:
    """A column for each creature and a row for each frame. NaN marks where a creature is absent.

    Arguments:
        poses: Shape ``(t, n, 3)``. Positions and angles run on past the edge, without wrapping.
        likeness: Shape ``(t, n)``.
        size: The width of the canvas.
    """

    poses: Tensor
    likeness: Tensor
    size: int

    def survived(self) -> Tensor:
        """For each creature of the first frame: is it followed to the last, and recognisable there?"""
        return self.likeness[-1, self.likeness[0].isfinite()] >= RECOGNISABLE

    def whole(self) -> Tensor:
        """The poses of the creatures that are followed from the first frame to the last."""
        return self.poses[:, self.likeness.isfinite().all(0)]

    def counts(self) -> Tensor:
        """The number of recognisable creatures in each frame."""
        return (self.likeness >= RECOGNISABLE).sum(1)


def shortest(offsets: Tensor, period: Tensor | float) -> Tensor:
    """Differences on a circle or a torus, taken the short way round."""
    return (offsets + period / 2) % period - period / 2


def track(creature: Creature, film: Tensor) -> Tracks:
    """Detect the creatures in each frame of ``film`` ``(t, 3, h, h)``, and link them."""
    frames = []
    for images in film.split(_FRAMES_AT_ONCE):
        scenes = detect(creature, images)
        rows = torch.cat([scenes.poses, likeness(scenes, images)[:, None]], 1)
        frames += [rows[scenes.canvas == index] for index in range(len(images))]
    return link(frames, film.shape[-1])


def link(frames: list[Tensor], size: int, reach: float = BODY / 2) -> Tracks:
    """Join detections ``(x, y, θ, likeness)`` into tracks, by the assignment of least movement.

    A track ends when nothing is found within ``reach`` of it, and is never resumed.
    """
    periods = torch.tensor([size, size, 2 * torch.pi])
    last, names, total, placed = torch.empty(0, 4), torch.empty(0, dtype=torch.long), 0, []
    for found in frames:
        moves = shortest(found[None, :, :3] - last[:, None, :3], periods)
        distances = moves[..., :2].norm(dim=-1).clamp(max=reach)
        old, new = map(torch.from_numpy, linear_sum_assignment(distances.square().numpy()))
        close = distances[old, new] < reach
        old, new = old[close], new[close]
        current, labels = found.clone(), torch.full((len(found),), -1)
        current[new, :3], labels[new] = last[old, :3] + moves[old, new], names[old]
        born = len(found) - len(new)
        labels[labels < 0] = torch.arange(total, total + born)
        last, names, total = current, labels, total + born
        placed.append((names, last))
    table = torch.full((len(frames), total, 4), torch.nan)
    for row, (columns, values) in zip(table, placed, strict=True):
        row[columns] = values
    return Tracks(table[..., :3], table[..., 3], size)
