"""Score models for scenes of creatures."""

import torch
from torch import Tensor, nn

from eqflow_companion.kernels import speed_up
from eqflow_companion.life.lessons import Lessons
from eqflow_companion.life.network import CreatureNet
from eqflow_companion.settings import CreatureTraining
from eqflow_core.data.creatures import Creature
from eqflow_core.data.detection import refine
from eqflow_core.data.scenes import Scenes
from eqflow_core.runtime import Device, Field, generator, seeded
from eqflow_core.score.denoiser import Denoiser
from eqflow_core.score.images import IMAGE_LEVEL
from eqflow_core.score.schedule import Schedule
from eqflow_core.training.loop import Checkpoint, optimise

_MOTION_WEIGHT = 0.3


def creature_denoiser(seed: int = 0) -> Denoiser:
    """An untrained denoiser for scenes of creatures, on the DDPM schedule."""
    with seeded(seed, "score weights"):
        network = CreatureNet(Schedule.linear())
    denoiser = Denoiser(speed_up(network), network.schedule, "sample", clip=True)
    return denoiser.eval().requires_grad_(False)


def train_creature_denoiser(
    creature: Creature,
    training: CreatureTraining,
    seed: int = 0,
    label: str | None = "score",
    device: Device = "cpu",
    checkpoint: Checkpoint | None = None,
) -> Denoiser:
    """Fit a denoiser to ever new scenes of a creature, resuming from ``checkpoint`` if it exists."""
    denoiser, rng = creature_denoiser(seed).to(device), generator(seed, "score batches")
    lessons = Lessons(creature, denoiser.schedule, training.recipe.batch, rng)

    def loss() -> Tensor:
        noisy, levels, clean, motion = (tensor.to(device) for tensor in lessons.take())
        scenes, movement = _network(denoiser).with_motion(noisy, levels)
        lessons.keep_answers(scenes)
        # Whiter than white costs little, since the denoiser clips it.
        error = torch.where((clean >= 1) & (scenes > 1), 0.1, 1.0) * (scenes - clean)
        moving = _MOTION_WEIGHT * (levels == IMAGE_LEVEL) * _rms(movement - motion)
        return (_rms(error) + moving).mean()

    saved = nn.ModuleList([denoiser, lessons])
    optimise(saved, loss, training.recipe, label, [rng], checkpoint, muon_rate=training.muon_rate)
    return denoiser


def _rms(errors: Tensor) -> Tensor:
    """The root mean square of each image, so that the noisiest do not drown out the rest."""
    return (errors.square().mean((1, 2, 3)) + 1e-4).sqrt()


def _network(denoiser: Denoiser) -> CreatureNet:
    if not isinstance(denoiser.network, CreatureNet):
        raise ValueError("Only our compact creature network predicts motion. Set lead to 0.")
    return denoiser.network


def leading(denoiser: Denoiser, lead: float, level: int = IMAGE_LEVEL) -> Field:
    """The estimate of the clean scenes, with each creature drawn ``lead`` pixels ahead of itself."""

    def denoise(x: Tensor) -> Tensor:
        scenes, motion = _network(denoiser).with_motion(x, torch.tensor(level))
        return scenes.clamp(-1, 1) + lead * motion

    return denoise


def template_denoiser(scenes: Scenes, alpha: float, lead: float = 0.0) -> Field:
    """A denoiser with no network: it fits the poses of known creatures, and draws them.

    At low noise this is close to the exact estimate while creatures do not touch. It follows one
    run from the given ``scenes``, so make a new one for each. ``lead`` adds an error of known size.
    """

    def denoise(x: Tensor) -> Tensor:
        nonlocal scenes
        scenes = refine(scenes, x / alpha**0.5)
        return scenes.images() + lead * scenes.motion() if lead else scenes.images()

    return denoise


def unpinned(denoise: Field, rng: torch.Generator) -> Field:
    """Shift and turn square images at random for each call, and undo that on the answer.

    A network that works on blocks of pixels favours some places within a block. Over many calls
    this evens them out, so that creatures do not stick to the grid.
    """

    def shifted_and_turned(x: Tensor) -> Tensor:
        down, across, turns = torch.randint(CreatureNet.multiple, (3,), generator=rng).tolist()
        answer = denoise(x.rot90(turns, (2, 3)).contiguous().roll((down, across), (2, 3)))
        return answer.roll((-down, -across), (2, 3)).rot90(-turns, (2, 3)).contiguous()

    return shifted_and_turned
