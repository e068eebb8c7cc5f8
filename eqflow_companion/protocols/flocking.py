"""How tracked creatures move, alone and together: speed, polar order and spacing."""

import math
from dataclasses import dataclass
from functools import cache

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from eqflow_companion.life.tracks import RECOGNISABLE, Tracks, advance
from eqflow_companion.protocols.images import Scenery
from eqflow_companion.settings import LifeRun
from eqflow_core.data import scatter
from eqflow_core.data.creatures import headings
from eqflow_core.data.scenes import shortest
from eqflow_core.runtime import generator

PRESENT = 0.5  # the likeness from which a creature takes up room, though it may be misshapen
CLOSE = 1.5  # body lengths
FEWEST = 5  # whole creatures, for a run to count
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


def travel(
    tracks: Tracks, every: int = LifeRun.every, least: float = RECOGNISABLE
) -> tuple[Tensor, Tensor]:
    """Each creature's speed, and its advance along its heading, in body lengths per ``PER_STEPS``.

    Both are means over those of the run's last three quarters in which it is intact throughout. Speed
    is taken from the straight distance across each, so jitter adds little to it. A frame stands
    for ``every`` so many steps, and intact means a likeness of at ``least`` so much.
    """
    frames = max(1, (len(tracks.poses) - 1) // 4)
    quarters = [slice(n * frames, (n + 1) * frames + 1) for n in (1, 2, 3)]
    quarters = [each for each in quarters if each.stop <= len(tracks.poses)]
    poses = intact(tracks, least)
    away = torch.stack([(poses[q][-1] - poses[q][0])[:, :2].norm(dim=1) for q in quarters])
    ahead = torch.stack([advance(poses[q]) for q in quarters])
    both = torch.stack([away.where(ahead.isfinite(), torch.nan), ahead]).nanmean(1)
    speed, along = both[:, both[0].isfinite()] * PER_STEPS / (frames * every) / tracks.body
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
        x, y = mean_heading(poses)[0].nan_to_num().tolist()
        count = int(poses[0, :, 0].isfinite().sum())
        return cls(count, math.hypot(x, y), math.degrees(math.atan2(-y, x)) % 360)

    @property
    def chance(self) -> float:
        """The order that independent headings pass one time in twenty (Rayleigh's test)."""
        return min(1.0, math.sqrt(-math.log(0.05) / max(self.count, 1)))

    @property
    def is_flock(self) -> bool:
        """Whether there are enough creatures to measure. One alone has a perfect order."""
        return self.count >= FEWEST

    @property
    def significant(self) -> bool:
        """Whether they are a flock, whose order is above :attr:`chance`."""
        return self.is_flock and self.order > self.chance


def late_heading(tracks: Tracks) -> float:
    """The mean heading over the second half of a run, in the degrees of :class:`Order`."""
    x, y = mean_heading(late(intact(tracks))).nanmean(0).tolist()
    return math.degrees(math.atan2(-y, x)) % 360


@cache
def scattered_poses(scenery: Scenery, size: int) -> Tensor:
    """Poses in scenes like the training data, shape ``(scenes, n, 3)`` and padded with NaN."""
    rng = generator(scenery.name, "reference")
    scenes = scatter(scenery.creature, _REFERENCE_SCENES, size, rng, scenery.copies_on(size))
    each = [scenes.poses[scenes.canvas == index] for index in range(scenes.count)]
    shuffled = [poses[torch.randperm(len(poses), generator=rng)] for poses in each]
    return pad_sequence(shuffled, batch_first=True, padding_value=torch.nan)


def pairs_by_distance(tracks: Tracks, edges: Tensor) -> Tensor:
    """The pair correlation late in a run, in each band of distance."""
    return pair_correlation(late(intact(tracks, PRESENT)), tracks.size, edges)


@cache
def _by_chance(scenery: Scenery, size: int, reach: float, count: int) -> tuple[Tensor, Tensor]:
    """The pair correlation of scattered scenes, and its spread among scenes of ``count`` creatures."""
    scenes, edges = scattered_poses(scenery, size), torch.tensor([0, reach])
    each = [pair_correlation(scene[None, :count], size, edges) for scene in scenes]
    return pair_correlation(scenes, size, edges)[0], torch.cat(each).std()


def crowding(scenery: Scenery, tracks: Tracks, reach: float = CLOSE) -> tuple[Tensor, Tensor]:
    """The pair correlation within ``reach`` body lengths late in a run, less that of scattered
    scenes, and the standard deviation of that excess among scattered scenes of as many creatures."""
    reach = min(reach * tracks.body, tracks.size / 2)
    count = round(float(late(tracks.likeness >= PRESENT).sum(1).float().mean()))
    if count < 2:
        return torch.tensor(torch.nan), torch.tensor(torch.nan)
    usual, spread = _by_chance(scenery, tracks.size, reach, count)
    return pairs_by_distance(tracks, torch.tensor([0, reach]))[0] - usual, spread


def typical_gap(poses: Tensor, tracks: Tracks, frame: int) -> Tensor:
    """The median distance from some poses to the nearest in a frame of the tracks, in body lengths."""
    a, b = (each[each[:, 0].isfinite(), :2] for each in (poses, tracks.poses[frame]))
    if not (len(a) and len(b)):
        return torch.tensor(float(len(a) != len(b)))
    return shortest(a[:, None] - b, tracks.size).norm(dim=-1).amin(1).median() / tracks.body


def squared_displacement(poses: Tensor, lags: Tensor) -> Tensor:
    """The mean squared displacement over each number of frames in ``lags``."""
    moves = (poses[lag:, :, :2] - poses[:-lag, :, :2] for lag in lags.tolist())
    return torch.stack([move.square().sum(-1).nanmean() for move in moves])


def growth_exponent(lags: Tensor, squared: Tensor) -> Tensor:
    """The slope of a log-log fit: 1 for a random walk, 2 for steady travel, 0 for being held."""
    x, y = lags.float().log(), squared.log()
    return ((x - x.mean()) * y).sum() / (x - x.mean()).square().sum()


def distances(poses: Tensor, size: int) -> Tensor:
    """Between all pairs in each frame, shape ``(t, n, n)``. NaN on the diagonal and for the absent."""
    apart = shortest(poses[:, :, None, :2] - poses[:, None, :, :2], size).norm(dim=-1)
    return apart.masked_fill(torch.eye(poses.shape[1], dtype=torch.bool), torch.nan)


def alignment(poses: Tensor, size: int, reach: float) -> Tensor:
    """The mean cosine between the headings of creatures within ``reach`` of each other."""
    directions = headings(poses)
    return (directions @ directions.mT)[distances(poses, size) < reach].mean()


def mean_heading(poses: Tensor) -> Tensor:
    """Each frame's mean unit heading, shape ``(t, 2)``. Its length is the polar order."""
    return headings(poses).nanmean(1)


def shuffle_headings(poses: Tensor, rng: torch.Generator) -> Tensor:
    """Give each creature the headings of another, for its whole track."""
    return torch.cat(
        [poses[..., :2], poses[:, torch.randperm(poses.shape[1], generator=rng), 2:]], -1
    )


def pair_correlation(poses: Tensor, size: int, edges: Tensor) -> Tensor:
    r"""How many pairs lie in each band of distance, over the number for independent positions.

    The ``edges`` of the bands must not pass half the canvas.
    """
    # Broken tracks leave most columns empty in any one frame, so move the others to the front.
    absent = poses[..., 0].isnan()
    present = absent.argsort(dim=1, stable=True)[:, : int((~absent).sum(1).max())]
    apart = distances(poses.take_along_dim(present[..., None], 1), size)
    apart = apart[apart.isfinite()]
    pairs = (apart[:, None] < edges).sum(0).diff()
    return pairs / (len(apart) * torch.pi * edges.square().diff() / size**2)
