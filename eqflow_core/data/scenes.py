"""Scenes: copies of a creature scattered over a white torus."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from eqflow_core.data.creatures import Creature, headings

_PIXELS_PER_CREATURE = 1_024  # before any are turned away
_ATTEMPTS = 2
_CLEARANCE, _REPULSION = 3, 0.5  # in pixels, and speed for each pixel of intrusion
SOLID = 0.05  # alpha below this is the sprite's soft rim, and may overlap


@dataclass(frozen=True)
class Scenes:
    """Creatures on ``count`` square canvases, ``size`` pixels wide.

    Arguments:
        poses: Shape ``(n, 3)``.
        canvas: The canvas that each creature is on, shape ``(n,)``.
    """

    creature: Creature
    poses: Tensor
    canvas: Tensor
    count: int
    size: int

    @cached_property
    def patches(self) -> Tensor:
        """Each creature's :meth:`~Creature.patches`."""
        return self.creature.patches(self.poses)

    @cached_property
    def slopes(self) -> Tensor:
        """Each creature's :meth:`~Creature.slopes`."""
        return self.creature.slopes(self.poses)

    def images(self) -> Tensor:
        """The scenes, shape ``(count, 3, size, size)``, with values in [-1, 1]."""
        return (1 - 2 * self.paste(self.patches[:, :3])).clamp(min=-1)

    def motion(self) -> Tensor:
        """How the images change as each creature moves one pixel along its heading.

        Creatures that are about to touch steer apart.
        """
        offsets = shortest(self.poses[:, None, :2] - self.poses[:, :2], self.size)
        apart = offsets.norm(dim=-1, keepdim=True)
        together = (self.canvas[:, None] == self.canvas)[..., None]
        push = (_REPULSION * (self.creature.body + _CLEARANCE - apart)).clamp(min=0) * together
        forwards = headings(self.poses)
        velocity = forwards + (push * offsets / apart.clamp(min=1e-6)).sum(1)
        x, y = (velocity / velocity.norm(dim=1, keepdim=True).clamp(min=1)).T
        cos, sin = forwards.T
        ahead_and_right = torch.stack([x * cos + y * sin, y * cos - x * sin], 1)
        return -2 * self.paste((ahead_and_right[..., None, None, None] * self.slopes[:, :2]).sum(1))

    def subset(self, which: Tensor) -> "Scenes":
        """The same canvases with only some of the creatures."""
        return replace(self, poses=self.poses[which], canvas=self.canvas[which])

    def settle(self, taken: Tensor, overlap: float = 0.0) -> Tensor:
        """Which creatures, at most one on each canvas, find room. They are marked in ``taken``.

        Arguments:
            taken: Where creatures already are, shape ``(count, 1, size, size)``.
            overlap: The share of a creature's pixels that may be taken already.
        """
        solid = (self.patches[:, 3:] > SOLID).float()
        fits = (self.cut(taken) * solid).sum((1, 2, 3)) <= overlap * solid.sum((1, 2, 3))
        taken.view(-1).index_add_(0, self._pixels[fits].flatten(), solid[fits].flatten())
        return fits

    def paste(self, patches: Tensor) -> Tensor:
        """Add one patch ``(c, patch, patch)`` at each pose to empty canvases."""
        pixels = patches.new_zeros(self.count * self.size**2, patches.shape[1])
        pixels.index_add_(0, self._pixels.flatten(), patches.permute(0, 2, 3, 1).flatten(0, 2))
        return pixels.view(self.count, self.size, self.size, -1).permute(0, 3, 1, 2)

    def cut(self, images: Tensor) -> Tensor:
        """The patch of the images at each pose, shape ``(n, c, patch, patch)``."""
        pixels = images.permute(0, 2, 3, 1).flatten(0, 2).index_select(0, self._pixels.flatten())
        return pixels.unflatten(0, self._pixels.shape).permute(0, 3, 1, 2)

    @cached_property
    def _pixels(self) -> Tensor:
        columns, rows = self.creature.window(self.poses)
        row = self.canvas[:, None, None] * self.size + rows % self.size
        return row * self.size + columns % self.size


def shortest(offsets: Tensor, period: Tensor | float) -> Tensor:
    """Differences on a circle or a torus, taken the short way round."""
    return (offsets + period / 2) % period - period / 2


def random_poses(count: int, size: int, rng: torch.Generator) -> Tensor:
    """Uniform positions and headings."""
    return torch.rand(count, 3, generator=rng) * torch.tensor([size, size, 2 * torch.pi])


def scatter(
    creature: Creature, count: int, size: int, rng: torch.Generator, copies: int | None = None
) -> Scenes:
    """Place creatures at random. Each gets two attempts to find a place where no alpha overlaps.

    Each canvas is offered ``copies`` of them: by default one for every 1,024 pixels.
    """
    if size < creature.patch:
        raise ValueError(
            f"A canvas of {size} pixels cannot hold a creature. Use at least {creature.patch}."
        )
    taken = torch.zeros(count, 1, size, size)
    poses, canvases = [], []
    for _ in range(copies or max(1, round(size**2 / _PIXELS_PER_CREATURE))):
        waiting = torch.arange(count)
        for _ in range(_ATTEMPTS):
            trial = Scenes(creature, random_poses(len(waiting), size, rng), waiting, count, size)
            fits = trial.settle(taken)
            poses.append(trial.poses[fits])
            canvases.append(waiting[fits])
            waiting = waiting[~fits]
    return Scenes(creature, torch.cat(poses), torch.cat(canvases), count, size)
