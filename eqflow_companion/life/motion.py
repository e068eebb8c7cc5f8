"""The birth and life of creatures."""

from functools import partial

import torch
from torch import Tensor

from eqflow_companion.life.denoisers import leading, unpinned
from eqflow_core.data.creatures import Creature
from eqflow_core.dynamics.images import ImageLangevin
from eqflow_core.dynamics.stepping import record
from eqflow_core.runtime import Field, noise_like, progress
from eqflow_core.score import Denoiser
from eqflow_core.score.images import IMAGE_LEVEL
from eqflow_core.score.sampling import reverse_diffusion

DT = 0.05
EVERY = 25  # steps between frames
LEAD = 0.3  # of designed motion, in pixels
_SETTLING_ROUNDS = 20


def birth(denoiser: Denoiser, count: int, size: int, rng: torch.Generator) -> Tensor:
    """The states on the way from pure noise to the level of the dynamics, ``(t, count, 3, h, h)``.

    The diffusion runs backwards. Then some rounds of denoising and fresh noise let half-formed
    creatures grow whole or fade.
    """
    x = torch.randn(count, 3, size, size, generator=rng).to(next(denoiser.parameters()).device)

    def denoise(x: Tensor, level: int) -> Tensor:
        return unpinned(partial(denoiser, level=level), rng)(x)

    states = [x, *reverse_diffusion(denoise, denoiser.schedule, x, rng, IMAGE_LEVEL)]
    for _ in range(_SETTLING_ROUNDS):
        clean = denoise(states[-1], IMAGE_LEVEL)
        states[-1] = denoiser.schedule.diffuse(clean, noise_like(x, rng), IMAGE_LEVEL)
    return torch.stack(states)


def live(
    denoise: Field,
    alpha: float,
    matrices: Tensor,
    eta: float,
    x: Tensor,
    steps: int,
    rng: torch.Generator,
    label: str | None = None,
) -> Tensor:
    """A film of denoised states under :class:`ImageLangevin`, shape ``(t, n, 3, h, h)``.

    Each of the ``n`` canvases in ``x`` has its own skew matrix in ``matrices``, shape ``(n, 3, 3)``.
    """
    # As the channels of one image, the canvases share each call of the denoiser.
    joined = (1, -1, *x.shape[2:])
    kernel = torch.block_diag(*matrices)[..., None, None]
    sde = ImageLangevin(lambda z: denoise(z.view(x.shape)).reshape(joined), alpha, kernel, eta)
    step, state = sde.exponential(DT, rng), x.reshape(joined)
    film = torch.empty(1 + steps // EVERY, *x.shape)
    film[0] = denoise(x)
    for frame in progress(steps // EVERY, label):
        state = record(step, state, EVERY, EVERY)[-1]
        film[frame + 1] = denoise(state.view(x.shape))
    return film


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
