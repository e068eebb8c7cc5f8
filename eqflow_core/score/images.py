"""Score models for periodic images with values in [-1, 1]."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate

from eqflow_core.names import require_known
from eqflow_core.runtime import Values, as_data, generator, noise_like, seeded
from eqflow_core.score.denoiser import Denoiser
from eqflow_core.score.networks import CompactNet, PeriodicUNet
from eqflow_core.score.schedule import LEVELS, Schedule
from eqflow_core.training import ImageTraining
from eqflow_core.training.loop import Checkpoint, Team, optimise

IMAGE_LEVEL = 10  # diffusion time 0.1, where the paper's image dynamics run
IMAGE_ALPHA = Schedule.linear().alpha(IMAGE_LEVEL)
_PREDICTIONS = {"compact": "sample", "unet": "v"}
_STRONGEST_STAIN = 0.6
_PIXELS_AT_ONCE = 4 * 128**2  # a CPU sums the gradients of pieces that fit its cache


def image_denoiser(network: str, channels: int, seed: int = 0) -> Denoiser:
    """An untrained denoiser on the DDPM schedule.

    Arguments:
        network: ``"unet"`` is the paper's, and predicts :math:`v` at every level. ``"compact"``
            predicts :math:`x_0` at level 10 alone, and is far cheaper.
        channels: The channels of the images.
        seed: Decides the initial weights.

    It takes images of shape ``(n, channels, h, w)``. The U-Net needs the ``diffusers`` package.

    Example:
        >>> image_denoiser("compact", channels=2)(torch.zeros(1, 2, 16, 24), level=10).shape
        torch.Size([1, 2, 16, 24])
    """
    require_known("network", network, _PREDICTIONS)
    with seeded(seed, "score weights"):
        module = PeriodicUNet(channels) if network == "unet" else CompactNet(channels, IMAGE_LEVEL)
    denoiser = Denoiser(module, Schedule.linear(), _PREDICTIONS[network], clip=True)
    return denoiser.eval().requires_grad_(False)


def train_image_denoiser(
    images: Values,
    training: ImageTraining,
    seed: int = 0,
    label: str | None = "score",
    checkpoint: Checkpoint | None = None,
    team: Team | None = None,
    speed_up: Callable[[nn.Module], nn.Module] | None = None,
    network: nn.Module | None = None,
) -> Denoiser:
    r"""Fit a denoiser to square ``images`` of shape ``(n, c, h, h)`` in [-1, 1], on their device.

    Every process of a ``team`` draws the whole batch, and works on its own rows. So the result does
    not depend on their number, but for rounding, and any number can resume a checkpoint.
    ``speed_up`` makes a faster twin of the network, which shares its weights.

    .. math:: \min_\theta\ \mathbb E_{x_0, \tau, \varepsilon} \| v_\theta(x_\tau, \tau) - v \|^2

    That is the U-Net's loss. The compact network has :math:`x_0` in place of :math:`v`.
    Your own ``network`` maps images and their levels to whichever of the two ``training.network``
    predicts, and is trained in place.

    Example:
        >>> from eqflow_core.training import Recipe
        >>> training = ImageTraining("compact", Recipe(steps=2, batch=1, rate=1e-3))
        >>> images = torch.linspace(-1, 1, 256).view(2, 2, 8, 8)
        >>> train_image_denoiser(images, training).prediction
        'sample'
    """
    require_known("network", training.network, _PREDICTIONS)
    images = as_data(images, "images", "n, c, h, h" if training.augment else "n, c, h, w", limit=1)
    if network is None:
        network = image_denoiser(training.network, images.shape[1], seed).network.to(images.device)
        if isinstance(network, CompactNet):
            network.calibrate(images.float())
    prediction, only = _PREDICTIONS[training.network], None if training.all_levels else IMAGE_LEVEL
    denoiser = Denoiser(network, Schedule.linear(), prediction, clip=True, only_level=only)
    images = images.to(next(denoiser.to(images.device).parameters(), images))
    rng, size = generator(seed, "score batches"), (training.recipe.batch,)
    low, high = (0, LEVELS) if training.all_levels else (IMAGE_LEVEL, IMAGE_LEVEL + 1)
    rank, members = (team.rank, team.size) if team else (0, 1)
    network = speed_up(network) if speed_up else network
    network = team.averaging(network) if team else network
    shared = Denoiser(network, denoiser.schedule, denoiser.prediction)

    in_pieces = images.is_cpu and members == 1  # a team averages after every backward pass

    def loss() -> Tensor:
        rows = torch.randint(len(images), size, generator=rng)
        batch = images[rows.to(images.device, non_blocking=True)]
        if training.augment:
            batch = torch.stack([_random_symmetry(image, rng) for image in batch])
        levels = torch.randint(low, high, size, generator=rng)
        if training.focus:
            near = torch.randint(IMAGE_LEVEL - 5, IMAGE_LEVEL + 6, size, generator=rng)
            levels = near.where(torch.rand(size, generator=rng) < training.focus, levels)
        stains = torch.stack([_stain(image, training.stained, rng) for image in batch])
        drawn = batch, levels, noise_like(batch, rng), stains
        rows_of_rank = [each[rank::members] for each in drawn]
        at_once = max(1, _PIXELS_AT_ONCE // batch[0, 0].numel())
        pieces = (each.split(at_once if in_pieces else len(each)) for each in rows_of_rank)
        *early, last = zip(*pieces, strict=True)

        def share(piece: tuple[Tensor, ...]) -> Tensor:
            errors = shared.squared_error(*piece)
            return errors.mean() * (len(errors) * members / len(batch))  # shares may be uneven

        total = torch.zeros((), device=batch.device)
        for value in map(share, early):
            value.backward()
            total += value.detach()
        return total + share(last)

    clip, muon_rate = training.largest_gradient, training.muon_rate
    optimise(denoiser, loss, training.recipe, label, [rng], checkpoint, clip, muon_rate)
    return denoiser


def _random_symmetry(image: Tensor, rng: torch.Generator) -> Tensor:
    """Shift, turn and mirror: the symmetries of a square torus."""
    down, across = torch.randint(image.shape[-1], (2,), generator=rng).tolist()
    mirror, turns = divmod(int(torch.randint(8, (), generator=rng)), 4)
    image = image.roll((down, across), (1, 2)).rot90(turns, (1, 2))
    return image.flip(1) if mirror else image


def _stain(image: Tensor, chance: float, rng: torch.Generator) -> Tensor:
    """With the given chance, smooth noise of random strength, 1 to 32 blotches across. Else zero."""
    if torch.rand((), generator=rng) >= chance:
        return torch.zeros_like(image)
    across = 2 ** int(torch.randint(6, (), generator=rng))
    coarse = torch.randn(1, len(image), across, across, generator=rng)
    strength = _STRONGEST_STAIN * torch.rand((), generator=rng)
    return (strength * interpolate(coarse, image.shape[1:], mode="bilinear")[0]).to(image)
