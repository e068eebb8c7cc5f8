"""Follow creatures through a film on a torus."""

from dataclasses import dataclass, replace

import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor
from torch.nn.functional import pad

from eqflow_core.data.creatures import BODY, Creature, headings
from eqflow_core.data.detection import detect, likeness
from eqflow_core.data.scenes import shortest

RECOGNISABLE = 0.9
_FRAMES_AT_ONCE = 16
_MEMORY = 3


@dataclass(frozen=True)
class Tracks:
    """A column for each creature and a row for each frame. NaN marks where a creature is absent.

    Arguments:
        poses: Shape ``(t, n, 3)``. Positions and angles run on past the edge, without wrapping.
        likeness: Shape ``(t, n)``.
        size: The width of the canvas.
        body: The length of a creature, in pixels.
    """

    poses: Tensor
    likeness: Tensor
    size: int
    body: float = BODY

    def survived(self) -> Tensor:
        """For each creature of the first frame: is it followed to the last, and recognisable there?"""
        return self.likeness[-1, self.likeness[0].isfinite()] >= RECOGNISABLE

    def whole(self) -> Tensor:
        """The poses of the creatures that are followed from the first frame to the last."""
        return self.poses[:, self.likeness.isfinite().all(0)]

    def lengths_ahead(self) -> Tensor:
        """How many body lengths each of those travels along its heading."""
        return advance(self.whole()) / self.body

    def lengths_away(self) -> Tensor:
        """How many body lengths each of those ends from its start."""
        poses = self.whole()
        return (poses[-1] - poses[0])[:, :2].norm(dim=1) / self.body

    def turns(self) -> Tensor:
        """How many net rotations each of those makes, either way."""
        poses = self.whole()
        return (poses[-1, :, 2] - poses[0, :, 2]).abs() / (2 * torch.pi)

    def counts(self) -> Tensor:
        """The number of recognisable creatures in each frame."""
        return (self.likeness >= RECOGNISABLE).sum(1)


def advance(poses: Tensor) -> Tensor:
    """How far each creature goes along its own heading over tracks of shape ``(t, n, 3)``."""
    middles = (poses[1:] + poses[:-1]) / 2
    return (poses.diff(dim=0)[..., :2] * headings(middles)).sum((0, 2))


def track(creature: Creature, film: Tensor) -> Tracks:
    """Detect the creatures in each frame of ``film`` ``(t, 3, h, h)``, and link them."""
    frames = []
    for images in film.split(_FRAMES_AT_ONCE):
        scenes = detect(creature, images)
        rows = torch.cat([scenes.poses, likeness(scenes, images)[:, None]], 1)
        frames += [rows[scenes.canvas == index] for index in range(len(images))]
    return replace(link(frames, film.shape[-1], creature.body / 2), body=creature.body)


def link(frames: list[Tensor], size: int, reach: float = BODY / 2) -> Tracks:
    """Join detections ``(x, y, θ, likeness)`` into tracks, by the assignment of least movement.

    A creature with no detection within ``reach`` keeps its pose, with likeness zero, for up to three
    frames. Then its track ends, and is never resumed.
    """
    periods = torch.tensor([size, size, 2 * torch.pi])
    table, missed = torch.full((len(frames), 0, 4), torch.nan), torch.empty(0, dtype=torch.long)
    for time, found in enumerate(frames):
        (alive,) = (missed <= _MEMORY).nonzero().T
        last = table[time - 1, alive, :3]
        moves = shortest(found[None, :, :3] - last[:, None], periods)
        distances = moves[..., :2].norm(dim=-1).clamp(max=reach)
        old, new = map(torch.from_numpy, linear_sum_assignment(distances.square().numpy()))
        close = distances[old, new] < reach
        old, new = old[close], new[close]

        missed += 1
        missed[alive[old]] = 0
        table[time, alive] = pad(last, (0, 1))
        table[time, alive[old]] = torch.cat([last[old] + moves[old, new], found[new, 3:]], 1)
        table[time, missed > _MEMORY] = torch.nan

        born = found[~torch.isin(torch.arange(len(found)), new)]
        table = pad(table, (0, 0, 0, len(born)), value=torch.nan)
        table[time, len(missed) :] = born
        missed = pad(missed, (0, len(born)))
    return Tracks(table[..., :3], table[..., 3], size)
