"""The birth and life of creatures."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import torch
from torch import Tensor
from torch.nn.functional import pad

from eqflow_companion.life.denoisers import leading, unpinned
from eqflow_companion.settings import ImageRun
from eqflow_core.data.creatures import Creature
from eqflow_core.dynamics.images import ImageLangevin
from eqflow_core.dynamics.stepping import states
from eqflow_core.flow import GaussianFlow
from eqflow_core.runtime import Field, noise_like
from eqflow_core.score import Denoiser
from eqflow_core.score.diffusion import reverse_diffusion
from eqflow_core.score.images import IMAGE_ALPHA, IMAGE_LEVEL

LEAD = 0.3  # of designed motion, in pixels
_SETTLING_ROUNDS = 20


def birth(
    denoiser: Denoiser, count: int, size: int, rng: torch.Generator, level: int = IMAGE_LEVEL
) -> Tensor:
    """The states on the way from pure noise to the level of the dynamics, ``(t, count, 3, h, h)``.

    The diffusion runs backwards. Then some rounds of denoising and fresh noise let half-formed
    creatures become intact or fade.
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
    # A drawing in one colour would leave the axis open.
    tie_break = 1e-6 * ink.square().sum() * torch.arange(3).diag()
    axis = torch.linalg.eigh(ink @ ink.T + tie_break).eigenvectors[:, 0].float()
    axis = axis * axis[axis.abs().argmax()].sign()  # libraries differ in the sign
    return torch.linalg.cross(axis.expand(3, 3), torch.eye(3)) / 2**0.5


def creature_flow(creature: Creature, omega: float) -> GaussianFlow:
    """The Gaussian flow of a drawing on a canvas that it fills as thinly as in a scene.

    With a positive ``omega`` it turns the way that moves the creature head first.
    """
    canvas = pad(creature.portrait(), [creature.sprite.shape[-1] // 4] * 4, value=1.0)[None]
    flow = GaussianFlow.fit(canvas, 1.0, IMAGE_ALPHA)
    sign = 1 if predicted_speed(creature, flow) >= 0 else -1
    return GaussianFlow(flow.mean, sign * omega * flow.matrix)


def predicted_speed(creature: Creature, flow: Field) -> float:
    """The pixels that a flow advances a creature in unit time, if a denoiser keeps its shape.

    It is the flow's component along the change that one pixel of advance makes to the picture.
    """
    pose = torch.tensor([[0.0, 0.0, 0.0]])
    picture, ahead = 1 - 2 * creature.patches(pose)[:, :3], -2 * creature.slopes(pose)[:, 0]
    return float((flow(picture) * ahead).sum() / ahead.square().sum())
