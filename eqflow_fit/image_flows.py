"""``fit`` for images with a small denoiser: the Gaussian flow, and the paper's training-free one."""

import math
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from eqflow_core.dynamics import ImageLangevin, record
from eqflow_core.flow import GaussianFlow, along_data, averaged_over_noise, random_skew
from eqflow_core.runtime import generator, noise_like
from eqflow_core.score import image_denoiser, train_image_denoiser
from eqflow_core.score.images import IMAGE_ALPHA, IMAGE_LEVEL
from eqflow_core.score.networks import CompactNet
from eqflow_core.training import ImageTraining, Recipe
from eqflow_fit.images import require_images, wraps_round
from eqflow_fit.methods import criteria
from eqflow_fit.summary import EITHER_WAY, Summary, verdict_as_data

METHODS = ("gaussian", "training-free")
_TRAINING = ImageTraining("compact", Recipe(1_500, batch=4, rate=3e-3), largest_gradient=0.01)
_OMEGA, _ETA, _DT = 0.5, 0.1, 0.05
_MOST_CHANNELS = 8
_CROP, _CROPS = 48, 1_024  # training sees so many pieces this wide, however large the images are
_PIXELS_AT_ONCE = 2**18


class DenoisedFlow(nn.Module):
    """Rates for images ``(n, c, h, w)`` in their own units, from a denoiser and a matrix of channels."""

    centre: Tensor
    reach: Tensor
    mean: Tensor
    matrix: Tensor

    def __init__(self, dim: int, method: str, periodic: bool) -> None:
        super().__init__()
        self._method, self._periodic = method, periodic
        self.denoiser = image_denoiser("compact", dim)
        self.register_buffer("centre", torch.zeros(dim, 1, 1))
        self.register_buffer("reach", torch.ones(dim, 1, 1))
        self.register_buffer("mean", torch.zeros(dim))
        self.register_buffer("matrix", torch.zeros(dim, dim))

    def scaled(self, images: Tensor) -> Tensor:
        """Images in the denoiser's range."""
        return ((images.to(self.centre) - self.centre) / self.reach).clamp(-1, 1)

    def _denoise(self, x: Tensor) -> Tensor:
        """The network wraps round and needs whole blocks, so other images get a margin for it to spoil."""
        (height, width), block = x.shape[-2:], CompactNet.multiple
        if self._periodic and not (height % block or width % block):
            return self.denoiser(x, IMAGE_LEVEL)
        margins = block, block + -width % block, block, block + -height % block
        wider = pad(x, margins, "circular" if self._periodic else "reflect")
        return self.denoiser(wider, IMAGE_LEVEL)[..., block : block + height, block : block + width]

    def _dynamics(self, sign: int) -> ImageLangevin:
        kernel = sign * self.matrix[..., None, None]
        if self._method == "training-free":
            return ImageLangevin(self._denoise, IMAGE_ALPHA, kernel, _ETA)
        flow = GaussianFlow(self.mean, sign * self.matrix)
        return ImageLangevin(self._denoise, IMAGE_ALPHA, 0 * kernel, _ETA, flow)

    def forward(self, images: Tensor) -> Tensor:
        sde = self._dynamics(1)

        def rates(x: Tensor) -> Tensor:
            rng = generator("rates")
            flow = sde.flow or averaged_over_noise(replace(sde, eta=0).drift, IMAGE_ALPHA, rng)
            return along_data(flow, self._denoise, IMAGE_ALPHA, x, rng)

        parts = self.scaled(images).split(max(1, _PIXELS_AT_ONCE // images[0, 0].numel()))
        return (self.reach * torch.cat([rates(part) for part in parts])).to(images.dtype)

    def simulate(
        self, images: Tensor, times: Tensor, sign: int, rng: torch.Generator | None
    ) -> Tensor:
        """Denoised states of the SDE at some times. With no ``rng``, Euler's steps along the rates."""
        sde, frames, x = self._dynamics(sign), [images], self.scaled(images)
        x = IMAGE_ALPHA**0.5 * x + (1 - IMAGE_ALPHA) ** 0.5 * noise_like(x, rng) if rng else images
        for gap in times.diff().tolist():
            dt = gap / (steps := math.ceil(gap / _DT))
            step = (
                sde.exponential(dt, rng) if rng else lambda z, dt=dt: z + sign * dt * self(z).to(z)
            )
            x = record(step, x, steps, steps)[-1]
            frames.append((self.centre + self.reach * self._denoise(x) if rng else x).to(images))
        return torch.stack(frames)


def _crops(images: Tensor, rng: torch.Generator) -> Tensor:
    count, _, height, width = images.shape
    side = min(_CROP, height, width) // CompactNet.multiple * CompactNet.multiple
    limits = count, height - side + 1, width - side + 1
    places = zip(
        *(torch.randint(each, (_CROPS,), generator=rng).tolist() for each in limits), strict=True
    )
    return torch.stack([images[n, :, y : y + side, x : x + side] for n, y, x in places])


def fit_denoised(
    images: Tensor, method: str, seed: int, reverse: bool, progress: bool, device: torch.device
) -> tuple[DenoisedFlow, dict[str, Any], Summary]:
    """The field, its arguments and a summary."""
    require_images(images, _MOST_CHANNELS)
    channels = images.shape[1]
    if not images.isfinite().all():
        raise ValueError("The images have NaN or infinity. Drop or fill those values.")
    rng, periodic = generator(seed, "crops"), wraps_round(images)
    field, crops = DenoisedFlow(channels, method, periodic), _crops(images, rng)
    sample = crops[:256].transpose(0, 1).flatten(1).double()
    low, high = sample.quantile(sample.new_tensor([1e-3, 1 - 1e-3]), 1)[
        ..., None, None
    ]  # but hot pixels
    field.centre.copy_((high + low) / 2)
    field.reach.copy_(((high - low) / 2).where(high > low, 1))
    crops = field.scaled(crops)
    GaussianFlow.fit(crops)  # which refuses images of one colour
    turning = GaussianFlow.fit(crops, _OMEGA, IMAGE_ALPHA)
    field.mean, field.matrix = turning.mean, turning.matrix
    if method == "training-free":
        field.matrix = random_skew(1, channels, generator(seed, "K"))[0]
    # Only a whole torus can be shifted without a seam.
    training = replace(_TRAINING, augment=periodic and crops.shape[2:] == images.shape[2:])
    label = "denoiser" if progress else None
    field.denoiser = train_image_denoiser(crops.to(device), training, seed, label).cpu()
    note = f"{EITHER_WAY} The direction shown is arbitrary."
    if reverse:
        note += " It was reversed, as you asked."
    summary = {
        "method": method,
        "reason": "It was asked for.",
        **verdict_as_data([criteria.ONE_OF_MANY]),
        "equations": None,
        "preservation": {"verdict": "unknown", "leak": None, "chance": None, "held_out_rows": 0},
        "direction": {
            "sign": -1 if reverse else 1,
            "source": "convention",
            "reversed": reverse,
            "note": note,
        },
        "evidence": {},
        "notices": [],
    }
    return field, {"method": method, "periodic": periodic}, summary
