"""Find creatures in periodic images, with their positions and headings."""

from dataclasses import replace

import torch
from scipy.ndimage import maximum_filter
from torch import Tensor

from eqflow_core.data.creatures import Creature, headings
from eqflow_core.data.scenes import SOLID, Scenes

_ANGLES = 24
_FAINTEST = 0.4  # a weaker match is not a candidate
_MOST_OVERLAP = 0.4
_LEAST_INK = 0.35


def detect(creature: Creature, images: Tensor) -> Scenes:
    """The creatures in square ``images`` of shape ``(n, 3, h, h)``, to a fraction of a pixel.

    Every position and 24 headings are tried. The best matches claim their pixels first, so two
    touching creatures whose halves make a likeness of a third are sometimes misread.
    """
    count, size = len(images), images.shape[-1]
    images = images.contiguous(memory_format=torch.channels_last)  # as patches are cut from it
    filters = _filters(creature, size)
    found = [_candidates(filters, (1 - image) / 2) for image in images]
    canvas = torch.cat([torch.full((len(poses),), index) for index, poses in enumerate(found)])
    rank = torch.cat([torch.arange(len(poses)) for poses in found])
    scenes = Scenes(creature, torch.cat(found), canvas, count, size)
    taken, kept = torch.zeros(count, 1, size, size), torch.zeros(len(rank), dtype=torch.bool)
    unexplained, ink = (1 - images) / 2, scenes.patches[:, :3]
    for turn in rank.unique():
        (rows,) = (rank == turn).nonzero().T
        # A candidate can match by borrowing ink that better ones already account for.
        overlap = (scenes.subset(rows).cut(unexplained) * ink[rows]).sum((1, 2, 3))
        rows = rows[overlap > _LEAST_INK * creature.energy]
        rows = rows[scenes.subset(rows).settle(taken, _MOST_OVERLAP)]
        unexplained -= scenes.subset(rows).paste(ink[rows])
        kept[rows] = True
    return refine(refine(refine(scenes.subset(kept), images), images), images)


def refine(scenes: Scenes, images: Tensor) -> Scenes:
    """One Gauss-Newton step on every pose, towards the least squared difference from the images."""
    slopes = scenes.slopes.flatten(2)
    missing = scenes.cut((scenes.images() - images) / 2).flatten(1)
    # The ridge steadies the heading of a creature that looks the same from all sides.
    curvature = slopes @ slopes.mT + 1e-3 * scenes.creature.energy * torch.eye(3)
    ahead, right, turn = torch.linalg.solve(curvature, slopes @ missing[..., None])[..., 0].T
    cos, sin = headings(scenes.poses).T
    change = torch.stack([ahead * cos - right * sin, ahead * sin + right * cos, turn], 1)
    limits = torch.tensor([1.0, 1.0, 0.3])
    periods = torch.tensor([scenes.size, scenes.size, 2 * torch.pi])
    return replace(scenes, poses=(scenes.poses + change.clamp(-limits, limits)) % periods)


def likeness(scenes: Scenes, images: Tensor) -> Tensor:
    r"""How well each creature matches its picture :math:`T`: one if perfectly, zero if it is absent.

    .. math:: 1 - \|\text{image} - \text{scene}\|^2 / \|T - \text{white}\|^2

    The difference is summed over a disc a little wider than the creature, so growths count too.
    """
    error = scenes.cut((scenes.images() - images) / 2).square().sum(1)
    columns, rows = scenes.creature.window(scenes.poses)
    x, y, _ = scenes.poses.T[..., None, None]
    near = torch.hypot(columns - x, rows - y) < scenes.creature.body / 2 + 1.5
    return 1 - (error * near).sum((1, 2)) / scenes.creature.energy


def _filters(creature: Creature, size: int) -> Tensor:
    """Spectra that turn the ink and its square into the match within the creature's outline."""
    poses = torch.zeros(_ANGLES, 3)
    poses[:, 2] = 2 * torch.pi * torch.arange(_ANGLES) / _ANGLES
    ink, alpha = creature.patches(poses).split([3, 1], 1)
    patches = torch.cat([2 * ink, -(alpha > SOLID).float()], 1) / creature.energy
    turned = Scenes(creature, poses, torch.arange(_ANGLES), _ANGLES, size)
    return torch.fft.rfft2(turned.paste(patches)).conj_physical().transpose(0, 1).contiguous()


def _candidates(filters: Tensor, ink: Tensor) -> Tensor:
    """The poses where the match peaks, best first."""
    spectra = torch.fft.rfft2(torch.cat([ink, ink.square().sum(0, keepdim=True)]))
    product = sum(bank * spectrum for bank, spectrum in zip(filters, spectra, strict=True))
    matches = torch.fft.irfft2(product, ink.shape[1:])
    best = matches.amax(0)
    peaks = best == torch.from_numpy(maximum_filter(best.numpy(), 5, mode="wrap"))
    y, x = (peaks & (best > _FAINTEST)).nonzero().T
    poses = torch.stack([x, y, 2 * torch.pi * matches[:, y, x].argmax(0) / _ANGLES], 1)
    return poses[best[y, x].argsort(descending=True, stable=True)]
