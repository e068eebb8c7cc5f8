"""Training examples that teach a denoiser to repair creatures as well as to remove noise.

Plain denoising leaves false resting states, such as a body with no head or with two. The dynamics
find them, and nothing pulls them back.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate

from eqflow_core.data.creatures import Creature
from eqflow_core.data.detection import detect
from eqflow_core.data.scenes import Scenes, random_poses, scatter
from eqflow_core.runtime import noise_like
from eqflow_core.score.images import IMAGE_LEVEL
from eqflow_core.score.schedule import LEVELS, Schedule

_SIZE = 48
_BATCHES = 8  # in a round; scattering and detecting are much cheaper in bulk
_REHEARSED = 3 / 8
_AT_IMAGE_LEVEL = 0.6


class Lessons(nn.Module):
    """Batches of noisy scenes with their targets, made a round at a time.

    Part of each round is the network's own worst answers from the round before, noised again. Their
    target is the nearest true scene. All state is in buffers, so that a checkpoint holds it.
    """

    noisy: Tensor
    levels: Tensor
    clean: Tensor
    motion: Tensor
    answers: Tensor
    served: Tensor

    def __init__(
        self, creature: Creature, schedule: Schedule, batch: int, rng: torch.Generator
    ) -> None:
        super().__init__()
        self._creature, self._schedule, self._batch, self._rng = creature, schedule, batch, rng
        self._count = _BATCHES * batch
        for name in ("noisy", "clean", "motion", "answers"):
            self.register_buffer(name, torch.ones(self._count, 3, _SIZE, _SIZE))
        self.register_buffer("levels", torch.zeros(self._count, dtype=torch.long))
        self.register_buffer("served", torch.tensor(0))

    def take(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The next noisy scenes, their levels, the clean scenes and their motion."""
        if self.served % _BATCHES == 0:
            self._next_round()
        rows = self._rows()
        return self.noisy[rows], self.levels[rows], self.clean[rows], self.motion[rows]

    def keep_answers(self, answers: Tensor) -> None:
        """Keep the network's answers to the last batch taken."""
        self.answers[self._rows()] = answers.detach().clamp(-1, 1)
        self.served += 1

    def _rows(self) -> slice:
        first = int(self.served) % _BATCHES * self._batch
        return slice(first, first + self._batch)

    def _next_round(self) -> None:
        errors = (self.answers - self.clean).square().mean((1, 2, 3))
        worst = self.answers[(errors * self._uniform()).topk(int(_REHEARSED * self._count)).indices]
        fresh = scatter(self._creature, self._count - len(worst), _SIZE, self._rng)
        nearest, images = detect(self._creature, worst), fresh.images()

        levels = (LEVELS * self._uniform() * self._uniform().sqrt()).long()[: len(images)]
        usual = self._uniform()[: len(images)] < _AT_IMAGE_LEVEL
        levels[usual] = IMAGE_LEVEL
        shown = torch.where(usual[:, None, None, None], self._damaged(images), images)

        order = torch.randperm(self._count, generator=self._rng)
        self.clean[order] = torch.cat([images, nearest.images()])
        self.motion[order] = torch.cat([fresh.motion(), nearest.motion()])
        self.levels[order] = torch.cat([levels, torch.full((len(worst),), IMAGE_LEVEL)])
        noise = noise_like(self.noisy, self._rng)
        self.noisy = self._schedule.diffuse(
            torch.cat([shown, worst])[order.argsort()], noise, self.levels
        )

    def _damaged(self, images: Tensor) -> Tensor:
        """Some images get wounds, some uneven ink, some scraps of other creatures, some stains."""
        count, rng = len(images), self._rng

        def blotches(width: int, channels: int = 1) -> Tensor:
            coarse = torch.randn(count, channels, _SIZE // width, _SIZE // width, generator=rng)
            return interpolate(coarse, _SIZE, mode="bilinear")

        def sometimes(chance: float) -> Tensor:
            return torch.rand(count, 1, 1, 1, generator=rng) < chance

        poses, canvases = random_poses(2 * count, _SIZE, rng), torch.arange(count).repeat(2)
        others = 1 - Scenes(self._creature, poses, canvases, count, _SIZE).images()
        ink = (1 - images) * (1 - sometimes(0.5) * (3 * blotches(6) - 1.35).clamp(0, 1))
        ink *= 1 - sometimes(0.5) * 0.3 * blotches(12).clamp(-1, 1)
        ink += sometimes(0.5) * others * (2 * blotches(6) - 0.6).clamp(0, 1)
        strength = 0.4 * torch.rand(count, 1, 1, 1, generator=rng)
        return (1 - ink).clamp(-1, 1) + sometimes(0.15) * strength * blotches(8, channels=3)

    def _uniform(self) -> Tensor:
        return torch.rand(self._count, generator=self._rng)
