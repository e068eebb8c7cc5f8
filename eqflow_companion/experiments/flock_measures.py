"""Speed, polar order and spacing, from the tracks of one run."""

import math
from dataclasses import dataclass
from functools import cache

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from eqflow_companion.experiments import collective
from eqflow_companion.life.motion import EVERY
from eqflow_core.data import BODY, Creature, draw_target, scatter
from eqflow_core.metrics import Tracks
from eqflow_core.metrics.tracks import RECOGNISABLE, advance
from eqflow_core.runtime import generator

PRESENT = 0.5  # the likeness from which a creature takes up room, though it may be misshapen
CLOSE = 1.5 * BODY
PER_STEPS = 2_000
_REFERENCE_SCENES = 128


def intact(tracks: Tracks, least: float = RECOGNISABLE) -> Tensor:
    """The poses, with NaN wherever a creature's likeness is low.

    A creature with no head, or two, has no heading, and its best fit jumps about.
    """
    return tracks.poses.where(tracks.likeness[..., None] >= least, torch.nan)


def late(poses: Tensor) -> Tensor:
    """The second half of a run, when creatures have had time to arrange themselves."""
    return poses[len(poses) // 2 :]


def travel(tracks: Tracks) -> tuple[Tensor, Tensor]:
    """Each creature's speed, and its advance along its heading, in body lengths per ``PER_STEPS``.

    Both are means over those of the run's last three quarters in which it is intact throughout. Speed
    is taken from the straight distance across each, so jitter adds little to it.
    """
    frames = max(1, (len(tracks.poses) - 1) // 4)
    quarters = [slice(n * frames, (n + 1) * frames + 1) for n in (1, 2, 3)]
    quarters = [each for each in quarters if each.stop <= len(tracks.poses)]
    poses = intact(tracks)
    away = torch.stack([(poses[q][-1] - poses[q][0])[:, :2].norm(dim=1) for q in quarters])
    ahead = torch.stack([advance(poses[q]) for q in quarters])
    both = torch.stack([away.where(ahead.isfinite(), torch.nan), ahead]).nanmean(1)
    speed, along = both[:, both[0].isfinite()] * PER_STEPS / (frames * EVERY) / BODY
    return speed, along


@dataclass(frozen=True)
class Order:
    """The ``count`` creatures at the end of a run: their polar ``order``, and mean heading."""

    count: int
    order: float
    degrees: float

    @classmethod
    def of(cls, tracks: Tracks) -> "Order":
        """Degrees run anticlockwise from the right, as the picture is seen."""
        poses = intact(tracks)[-1:]
        x, y = collective.mean_heading(poses)[0].nan_to_num().tolist()
        count = int(poses[0, :, 0].isfinite().sum())
        return cls(count, math.hypot(x, y), math.degrees(math.atan2(-y, x)) % 360)

    @property
    def chance(self) -> float:
        """The order that independent headings pass one time in twenty (Rayleigh's test)."""
        return min(1.0, math.sqrt(-math.log(0.05) / max(self.count, 1)))

    @property
    def of_flock(self) -> float:
        """The order, or 0 for one or two creatures, which line up by chance too easily to be judged."""
        return self.order if self.chance < 1 else 0.0

    @property
    def significant(self) -> bool:
        """Whether the order is above :attr:`chance`."""
        return self.order > self.chance


def late_heading(tracks: Tracks) -> float:
    """The mean heading over the second half of a run, in the degrees of :class:`Order`."""
    x, y = collective.mean_heading(late(intact(tracks))).nanmean(0).tolist()
    return math.degrees(math.atan2(-y, x)) % 360


@cache
def scattered_poses(name: str, size: int) -> Tensor:
    """Poses in scenes like the training data, shape ``(scenes, n, 3)`` and padded with NaN."""
    creature, rng = Creature.from_rgba(draw_target(name)), generator(name, "reference")
    scenes = scatter(creature, _REFERENCE_SCENES, size, rng)
    each = [scenes.poses[scenes.canvas == index] for index in range(scenes.count)]
    shuffled = [poses[torch.randperm(len(poses), generator=rng)] for poses in each]
    return pad_sequence(shuffled, batch_first=True, padding_value=torch.nan)


def pairs_by_distance(tracks: Tracks, edges: Tensor) -> Tensor:
    """The pair correlation late in a run, in each band of distance."""
    return collective.pair_correlation(late(intact(tracks, PRESENT)), tracks.size, edges)


@cache
def _by_chance(name: str, size: int, reach: float, count: int) -> tuple[Tensor, Tensor]:
    """The pair correlation of scattered scenes, and its spread among scenes of ``count`` creatures."""
    scenes, edges = scattered_poses(name, size), torch.tensor([0, reach])
    each = [collective.pair_correlation(scene[None, :count], size, edges) for scene in scenes]
    return collective.pair_correlation(scenes, size, edges)[0], torch.cat(each).std()


def crowding(name: str, tracks: Tracks, reach: float = CLOSE) -> tuple[Tensor, Tensor]:
    """The pair correlation within ``reach`` late in a run, less that of scattered scenes, and the
    standard deviation of that excess among scattered scenes of as many creatures."""
    reach = min(reach, tracks.size / 2)
    count = round(float(late(tracks.likeness >= PRESENT).sum(1).float().mean()))
    if count < 2:
        return torch.tensor(torch.nan), torch.tensor(torch.nan)
    usual, spread = _by_chance(name, tracks.size, reach, count)
    return pairs_by_distance(tracks, torch.tensor([0, reach]))[0] - usual, spread


def typical_gap(poses: Tensor, others: Tensor) -> Tensor:
    """In one frame, the median distance from a creature to the nearest of others, in body lengths."""
    a, b = (each[each[:, 0].isfinite(), :2] for each in (poses, others))
    if not (len(a) and len(b)):
        return torch.tensor(float(len(a) != len(b)))
    return torch.cdist(a, b).amin(1).median() / BODY
