"""How tracked creatures move, alone and together: speed and polar order."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from eqflow_companion.settings import LifeRun
from eqflow_core.data.creatures import headings
from eqflow_core.data.scenes import shortest
from eqflow_core.metrics.tracks import RECOGNISABLE, Tracks, advance

PRESENT = 0.5  # the likeness from which a creature takes up room, though it may be misshapen
FEWEST = 5  # intact creatures, for a run to count
PER_STEPS = 2_000


def intact(tracks: Tracks) -> Tensor:
    """The poses, with NaN wherever a creature's likeness is low.

    A creature with no head, or two, has no heading, and its best fit jumps about.
    """
    return tracks.poses.where(tracks.likeness[..., None] >= RECOGNISABLE, torch.nan)


def travel(tracks: Tracks, every: int = LifeRun.every) -> tuple[Tensor, Tensor]:
    """Each creature's speed, and its advance along its heading, in body lengths per ``PER_STEPS``.

    Both are means over those of the run's last three quarters in which it is intact throughout. Speed
    is taken from the straight distance across each, so jitter adds little to it. A frame stands
    for ``every`` so many steps.
    """
    frames = max(1, (len(tracks.poses) - 1) // 4)
    quarters = [slice(n * frames, (n + 1) * frames + 1) for n in (1, 2, 3)]
    quarters = [each for each in quarters if each.stop <= len(tracks.poses)]
    poses = intact(tracks)
    away = torch.stack([(poses[q][-1] - poses[q][0])[:, :2].norm(dim=1) for q in quarters])
    ahead = torch.stack([advance(poses[q]) for q in quarters])
    both = torch.stack([away.where(ahead.isfinite(), torch.nan), ahead]).nanmean(1)
    speed, along = both[:, both[0].isfinite()] * PER_STEPS / (frames * every) / tracks.body
    return speed, along


def order_by_chance(count: int, probability: float = 0.05) -> float:
    """The polar order that so many independent headings pass with that probability.

    This is Rayleigh's test, with the correction that few headings need.
    """
    surprise = -math.log(probability)
    if surprise >= 2 * count + 1:
        return 1.0
    return min(1.0, math.sqrt(surprise * (4 * count + 2 - surprise)) / (2 * max(count, 1)))


@dataclass(frozen=True)
class Flock:
    """The intact creatures of one run. With none, the measures are NaN.

    Attributes:
        count: How many there are at the end, when their polar ``order`` and ``heading`` are taken.
        speed: Their mean speed, and ``advance`` its part along their headings. See :func:`travel`.
        heading: In degrees anticlockwise from the right, as the picture is seen.
    """

    count: int
    speed: float
    advance: float
    order: float
    heading: float

    @classmethod
    def of(cls, tracks: Tracks, every: int = LifeRun.every) -> "Flock":
        """Measure tracks that have a frame for ``every`` so many steps."""
        x, y = headings(intact(tracks)[-1]).nanmean(0).tolist()
        speed, along = (float(each.mean()) for each in travel(tracks, every))
        heading = math.degrees(math.atan2(-y, x)) % 360
        return cls(int(tracks.counts()[-1]), speed, along, math.hypot(x, y), heading)

    @property
    def is_large(self) -> bool:
        """Whether there are enough creatures for a verdict."""
        return self.count >= FEWEST

    @property
    def is_aligned(self) -> bool:
        """Whether the order is beyond chance. That of one or two creatures never is."""
        return min(self.order, 1) > order_by_chance(self.count)


def typical_gap(poses: Tensor, tracks: Tracks, frame: int) -> Tensor:
    """The median distance from some poses to the nearest in a frame of the tracks, in body lengths."""
    a, b = (each[each[:, 0].isfinite(), :2] for each in (poses, tracks.poses[frame]))
    if not (len(a) and len(b)):
        return torch.tensor(float(len(a) != len(b)))
    return shortest(a[:, None] - b, tracks.size).norm(dim=-1).amin(1).median() / tracks.body
