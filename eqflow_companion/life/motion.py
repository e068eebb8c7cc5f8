"""The birth and life of creatures."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import torch
from torch import Tensor

from eqflow_companion.life.denoisers import leading, unpinned
from eqflow_companion.settings import ImageRun
from eqflow_core.data.creatures import Creature
from eqflow_core.dynamics.images import ImageLangevin
from eqflow_core.dynamics.stepping import states
from eqflow_core.runtime import Field, noise_like
from eqflow_core.score import Denoiser
from eqflow_core.score.diffusion import reverse_diffusion
from eqflow_core.score.images import IMAGE_LEVEL

LEAD = 0.3  # of designed motion, in pixels
_SETTLING_ROUNDS = 20


def birth(
    denoiser: Denoiser, count: int, size: int, rng: torch.Generator, level: int = IMAGE_LEVEL
) -> Tensor:
    """The states on the way from pure noise to the level of the dynamics, ``(t, count, 3, h, h)``.

    The diffusion runs backwards. Then some rounds of denoising and fresh noise let half-formed
    creatures grow whole or fade.
    """
    x = torch.randn(count, 3, size, size, generator=rng).to(next(denoiser.parameters()).device)

    def denoise(x: Tensor, level: int) -> Tensor:
        return unpinned(partial(denoiser, level=level), rng)(x)

    path = [x, *reverse_diffusion(denoise, denoiser.schedule, x, rng, level)]
    for _ in range(_SETTLING_ROUNDS):
        clean = denoise(path[-1], level)
        path[-1] = denoiser.schedule.diffuse(clean, noise_like(x, rng), level)
    return torch.stack(path)


def joined(denoise: Field, alpha: float, matrices: Tensor, eta: float) -> ImageLangevin:
    """The SDE of ``n`` canvases, each with its own skew matrix in ``matrices`` of shape ``(n, 3, 3)``.

    Its states have shape ``(1, 3n, h, h)``. As the channels of one image, they share each call.
    """
    kernel = torch.block_diag(*matrices)[..., None, None]
    return ImageLangevin(
        lambda z: denoise(z.reshape(-1, 3, *z.shape[2:])).reshape(z.shape), alpha, kernel, eta
    )


def live(
    sde: ImageLangevin, x: Tensor, run: ImageRun, rng: torch.Generator, label: str | None = None
) -> Iterator[Tensor]:
    """The denoised state at each frame, by exponential steps."""
    path = states(sde.exponential(run.dt, rng), x, run.steps, label)
    return map(torch.no_grad()(sde.denoise), islice(path, 0, None, run.every))


def designed_motion(denoiser: Denoiser, rng: torch.Generator) -> Field:
    """A denoiser under which, with no skew matrix, creatures swim along their headings."""
    return unpinned(leading(denoiser, LEAD), rng)


def matched_skew(creature: Creature) -> Tensor:
    """The skew matrix of unit norm that turns colours within the plane of the creature's own.

    A skew 3×3 matrix leaves one colour, its axis, untouched. Ink of that colour moves only as fast
    as with no flow and holds the rest back, so this puts the axis where there is least ink.
    """
    ink = creature.sprite[:3].flatten(1).double()
    tie_break = (
        1e-6 * ink.square().sum() * torch.arange(3).diag()
    )  # one colour leaves a free choice
    axis = torch.linalg.eigh(ink @ ink.T + tie_break).eigenvectors[:, 0].float()
    axis = axis * axis[axis.abs().argmax()].sign()  # libraries differ in the sign
    return torch.linalg.cross(axis.expand(3, 3), torch.eye(3)) / 2**0.5
