"""Training the score models for images: the paper's U-Net (Listing 1), and our compact networks."""

from torch import Tensor

from eqflow_companion.kernels import speed_up
from eqflow_companion.life.denoisers import train_creature_denoiser
from eqflow_companion.protocols.images import Pattern, Scenery
from eqflow_companion.protocols.models import ImageModel, Weights
from eqflow_companion.settings import AUTHORS_AXIS, CreatureTraining, NetTraining
from eqflow_companion.store.checkpoint import Checkpoint
from eqflow_companion.store.experiment import cached, experiment
from eqflow_companion.store.results import Store, Tensors
from eqflow_companion.store.team import device
from eqflow_core.data import Creature
from eqflow_core.runtime import derive_seed, generator
from eqflow_core.score import Denoiser, train_image_denoiser


def cross(axis: tuple[float, float, float]) -> tuple[tuple[float, ...], ...]:
    """The rows of the matrix that takes the cross product with an axis."""
    x, y, z = axis
    return (0.0, -z, y), (z, 0.0, -x), (-y, x, 0.0)


def _model(data: Pattern | Scenery, weights: Weights) -> ImageModel:
    if isinstance(data, Pattern):
        return ImageModel(network=weights, data=data)
    # The authors leave colours in [0, 1]. Our own network has them in [-1, 1].
    values = (-1.0, 1.0) if weights.builder == "creatures" else data.values
    return ImageModel(network=weights, data=data, values=values, skew=cross(AUTHORS_AXIS))


def _halved(denoiser: Denoiser) -> Tensors:
    return {name: value.half() for name, value in denoiser.state_dict().items()}


def _train(
    images: Tensor, how: NetTraining, seed: int, label: str, checkpoint: Checkpoint | None
) -> Denoiser:
    team = Store.current().team
    shown = label if team.leads else None
    return train_image_denoiser(images, how.training, seed, shown, checkpoint, team, speed_up)


@experiment("unet-{data.name}", version=2)
def unet_weights(
    data: Pattern | Scenery, how: NetTraining, checkpoint: Checkpoint | None = None
) -> Tensors:
    """The ``final`` weights. Like the authors' it learns from nine tenths of the images."""
    if not checkpoint:
        raise ValueError("A U-Net trains for too long to risk losing it. Use `cached`.")
    images = data.training_images(how.images)[: 9 * how.images // 10]
    seed = derive_seed(how.seed, data.name, how.replica)
    weights = _halved(_train(images, how, seed, f"{data.name} U-Net", checkpoint))
    return {f"final.{name}": value for name, value in weights.items()}


def denoising_error(model: ImageModel, clean: Tensor) -> Tensor:
    """The mean squared error of the estimate of the clean images, at the model's level."""
    noisy = model.noised(clean, generator("validation"))
    return (model.denoise(noisy) - clean).square().mean().cpu()


def unet(data: Pattern | Scenery, how: NetTraining) -> ImageModel:
    """The paper's U-Net, trained if it is not stored."""
    stored = cached(unet_weights, data, how).items()
    state = {k.removeprefix("final."): v for k, v in stored if k.startswith("final.")}
    return _model(data, Weights("images", ("unet", data.channels), state))


@experiment("compact-{pattern.name}", version=1)
def compact_weights(
    pattern: Pattern, how: NetTraining, checkpoint: Checkpoint | None = None
) -> Tensors:
    """The weights of our compact network for a pattern."""
    images = pattern.training_images(how.images)
    seed = derive_seed(how.seed, how.replica) if how.replica else how.seed
    return _halved(_train(images, how, seed, f"{pattern.name} score", checkpoint))


def compact(pattern: Pattern, how: NetTraining) -> ImageModel:
    """Our compact network for a pattern, trained if it is not stored."""
    stored = cached(compact_weights, pattern, how).items()
    # Some stored files hold these two numbers beside the weights.
    state = {name: value for name, value in stored if name not in ("died", "seconds")}
    return _model(pattern, Weights("images", ("compact", pattern.channels), state))


@experiment("creature-{name}", version=2)
def creature_weights(
    name: str,
    creature: Creature,
    how: CreatureTraining,
    seed: int,
    checkpoint: Checkpoint | None = None,
) -> Tensors:
    """The weights of our compact network for a creature. It never sees a scene twice."""
    return _halved(
        train_creature_denoiser(creature, how, seed, f"{name} score", device(), checkpoint)
    )


def compact_creature(scenery: Scenery, how: CreatureTraining) -> ImageModel:
    """Our compact network for a creature, trained if it is not stored."""
    state = cached(creature_weights, scenery.name, scenery.creature, how, scenery.seed)
    return _model(scenery, Weights("creatures", (), state))
