"""How the cyan and the red discs of the blue-red dots part and regroup."""

from dataclasses import dataclass
from functools import cache

import torch
from torch import Tensor
from torch.nn.functional import pad
from torch.nn.utils.rnn import pad_sequence

from eqflow_companion.life.discs import find_discs
from eqflow_companion.protocols.drawings import DISC, DISC_COLOURS, paper_creature
from eqflow_companion.protocols.flocking import FEWEST
from eqflow_core.data import scatter
from eqflow_core.data.creatures import headings
from eqflow_core.data.scenes import shortest
from eqflow_core.metrics.tracks import Tracks, link
from eqflow_core.runtime import generator

CLOSE = 1.5  # diameters
_REFERENCE_SCENES = 128


def discs_in(film: Tensor) -> Tensor:
    """The centres of the cyan and the red discs in frames in [0, 1]: ``(t, 2, n, 2)``, padded with NaN."""
    found = [find_discs(frame, colour, DISC) for frame in film for colour in DISC_COLOURS]
    return pad_sequence(found, batch_first=True, padding_value=torch.nan).unflatten(0, (-1, 2))


def disc_tracks(discs: Tensor, size: int) -> Tracks:
    """Follow each disc in the result of :func:`discs_in`. It has no heading, and counts as intact."""
    rows = pad(pad(discs.float(), (0, 1)), (0, 1), value=1)
    colours = [
        link([frame[frame[:, 0].isfinite()] for frame in colour], size, DISC / 2)
        for colour in rows.unbind(1)
    ]
    poses, likeness = zip(*((each.poses, each.likeness) for each in colours), strict=True)
    return Tracks(torch.cat(poses, 1), torch.cat(likeness, 1), size, DISC)


def neighbours(discs: Tensor, size: int) -> Tensor:
    """How many of the other colour lie within ``CLOSE`` diameters of each disc: ``(t, 2 n)``, or NaN."""
    close = shortest(discs[:, 0, :, None] - discs[:, 1, None], size).norm(dim=-1) < CLOSE * DISC
    counts = torch.cat([close.sum(2), close.sum(1)], 1).float()
    return counts.where(discs[..., 0].flatten(1).isfinite(), torch.nan)


def further_neighbours(discs: Tensor, size: int) -> Tensor:
    """The mean number of those beyond a disc's first, in each frame. Lone pairs have none."""
    return (neighbours(discs, size) - 1).clamp(min=0).nanmean(1)


@cache
def scattered_discs(pairs: int, size: int) -> Tensor:
    """Scenes like the training data, with so many whole pairs or as many as find room."""
    creature, rng = paper_creature("blue_red_dots"), generator("discs", "reference")
    scenes = scatter(creature, _REFERENCE_SCENES, size, rng, 4 * pairs)
    each = [scenes.poses[scenes.canvas == index][:pairs] for index in range(scenes.count)]
    poses = pad_sequence(each, batch_first=True, padding_value=torch.nan)
    ahead = DISC / 2 * headings(poses)
    return torch.stack([poses[..., :2] + ahead, poses[..., :2] - ahead], 1)


@dataclass(frozen=True)
class Contacts:
    """Means over the second half of a run.

    Attributes:
        cyan: The number of cyan discs, and ``red`` that of red ones.
        lone: The share of discs with no neighbour of the other colour.
        further: See :func:`further_neighbours`. Scattered scenes of as many discs have ``chance``.
    """

    cyan: float
    red: float
    lone: float
    further: float
    chance: float

    @classmethod
    def of(cls, discs: Tensor, size: int) -> "Contacts":
        """Measure the result of :func:`discs_in`, on a canvas of that ``size``."""
        discs = discs[len(discs) // 2 :].float()
        cyan, red = discs[..., 0].isfinite().sum(2).float().mean(0).tolist()
        scattered = scattered_discs(max(1, round((cyan + red) / 2)), size)
        further, chance = (float(further_neighbours(d, size).nanmean()) for d in (discs, scattered))
        lone = float((1 - neighbours(discs, size).clamp(max=1)).nanmean())
        return cls(cyan, red, lone, further, chance)

    @property
    def excess(self) -> float:
        """Chains and clumps of both colours make it positive."""
        return self.further - self.chance

    @property
    def has_enough_discs(self) -> bool:
        """Whether there are enough discs of each colour to measure."""
        return min(self.cyan, self.red) >= FEWEST
