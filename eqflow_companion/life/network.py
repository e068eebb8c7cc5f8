"""A small convolutional denoiser for scenes of creatures, at every noise level."""

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from eqflow_core.score.networks import BLOCK, PeriodicConv, Residual, require_sides
from eqflow_core.score.schedule import Schedule

_WIDTHS = (32, 64)
_INK_VARIANCE = 0.15  # roughly, over a scene


class CreatureNet(nn.Module):
    """Predicts the clean scene, and with a second head how it changes as its creatures advance.

    It is a local rule: with no normalisation and no attention, it runs on a canvas of any size.
    """

    multiple = 2 * BLOCK

    def __init__(self, schedule: Schedule) -> None:
        super().__init__()
        self.schedule = schedule
        fine, coarse = _WIDTHS
        self.to_blocks, self.from_blocks = nn.PixelUnshuffle(BLOCK), nn.PixelShuffle(BLOCK)
        self.by_level = nn.Sequential(nn.Linear(2, 32), nn.SiLU(), nn.Linear(32, fine + coarse))
        self.enter = PeriodicConv(3 * BLOCK**2, fine)
        self.down = PeriodicConv(fine, coarse, stride=2)
        self.context = nn.Sequential(Residual(coarse), Residual(coarse))
        self.up = nn.ConvTranspose2d(coarse, fine, 2, stride=2)
        self.merge = Residual(fine)
        self.scene_head = PeriodicConv(fine, 3 * BLOCK**2)
        self.motion_head = PeriodicConv(fine, 3 * BLOCK**2)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, x: Tensor, level: Tensor) -> Tensor:
        """The clean scenes behind ``x``."""
        return 1 + self.from_blocks(self.scene_head(self._features(x, level)))

    def with_motion(self, x: Tensor, level: Tensor) -> tuple[Tensor, Tensor]:
        """The clean scenes, and their change as every creature moves one pixel ahead."""
        features = self._features(x, level)
        scenes, motion = self.scene_head(features), self.motion_head(features)
        return 1 + self.from_blocks(scenes), self.from_blocks(motion)

    def _features(self, x: Tensor, level: Tensor) -> Tensor:
        require_sides(x, self.multiple)
        signal, spread = self.schedule.scales(level.cpu(), x)
        biases = self.by_level(torch.cat([signal, spread], 1).flatten(1))[..., None, None]
        fine_bias, coarse_bias = biases.split(_WIDTHS, 1)
        ink = (x - signal) / (_INK_VARIANCE * signal**2 + spread**2).sqrt()
        fine = self.enter(self.to_blocks(ink)) + fine_bias
        coarse = self.context(self.down(silu(fine)).add_(coarse_bias))
        return silu(self.merge(self.up(coarse).add_(fine)))
