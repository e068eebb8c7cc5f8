"""``fit`` for a stack of still images: reaction-diffusion equations, or a flow on a small denoiser."""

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
from eqflow_fit.methods import criteria
from eqflow_fit.methods.equations.images import local_field, local_labels, recover_local
from eqflow_fit.summary import (
    EITHER_WAY,
    Summary,
    direction_as_data,
    equations_as_data,
    verdict_as_data,
)

_MOST_FOR_EQUATIONS, _SMALLEST_SIDE = 4, 16
_Fit = tuple[nn.Module, dict[str, Any], Summary]
METHODS = ("gaussian", "training-free")
_TRAINING = ImageTraining("compact", Recipe(1_500, batch=4, rate=3e-3), largest_gradient=0.01)
_OMEGA, _ETA, _DT = 0.5, 0.1, 0.05
_MOST_FOR_DENOISER = 8
_CROP, _CROPS = 48, 1_024  # training sees so many pieces this wide, however large the images are
_PIXELS_AT_ONCE = 2**18


class LocalEquations(nn.Module):
    """The same rates at every pixel, for images ``(n, c, h, w)``."""

    table: Tensor

    def __init__(self, dim: int, periodic: bool) -> None:
        super().__init__()
        self._periodic = periodic
        self.register_buffer("table", torch.zeros(dim, len(local_labels("c" * dim))).double())

    def forward(self, images: Tensor) -> Tensor:
        parts = [local_field(self.table, part, self._periodic) for part in images.split(8)]
        return torch.cat(parts)


def _require_images(images: Tensor, most_channels: int) -> None:
    """Refuse a stack that is too small, or whose channels seem to be last."""
    if images.shape[1] > most_channels or min(images.shape[2:]) < _SMALLEST_SIDE:
        raise ValueError(
            f"Images need the shape (n, channels, height, width), with at most {most_channels} "
            f"channels and sides of {_SMALLEST_SIDE} or more, not {tuple(images.shape)}. If the "
            "channels are last, pass x.transpose(0, 3, 1, 2)."
        )


def _wraps_round(images: Tensor) -> bool:
    """Whether opposite edges differ no more than neighbouring lines do, as on a torus."""
    few = images[:16]
    seams = [(few - few.roll(1, axis)).square().mean((0, 1, 5 - axis)) for axis in (2, 3)]
    return all(seam[0] < 4 * seam[1:].mean() for seam in seams)


def _fit_local_equations(
    images: Tensor, names: list[str], seed: int, reverse: bool, progress: bool
) -> _Fit:
    """Reaction-diffusion equations, and their checks."""
    _require_images(images, _MOST_FOR_EQUATIONS)
    count, channels, *sides = images.shape
    periodic = _wraps_round(images)
    margin = 0 if periodic else min(12, min(sides) // 4)
    found = recover_local(images, seed, "equations" if progress else None, margin)

    diffusion = found.coefficients.value[:, -channels:].diagonal()
    field = LocalEquations(channels, periodic)
    field.table = found.coefficients.value
    passed = {
        criteria.IMAGE_COUNT: count >= criteria.IMAGE_COUNT.limit,
        criteria.IMAGES_STATIONARY: found.misfit <= criteria.IMAGES_STATIONARY.limit,
        criteria.SAME_LOCAL_EQUATIONS: found.agreement >= criteria.SAME_LOCAL_EQUATIONS.limit,
        criteria.DIFFUSES: bool((diffusion * diffusion.sum() > criteria.DIFFUSES.limit).all()),
    }
    note = f"{EITHER_WAY} The direction shown is the one in which diffusion smooths the images."
    direction = direction_as_data(-1 if diffusion.sum() < 0 else 1, "convention", note, reverse)
    coefficients = found.coefficients.times(direction["sign"])
    untested = f"The images do not wrap round, so {margin} pixels at each edge were not tested."
    verdict = "well" if passed[criteria.IMAGES_STATIONARY] else "poorly"
    summary = {
        "method": "equations",
        "reason": "The snapshots are images, so the equations are the same at every pixel.",
        **verdict_as_data(criteria.failed(passed)),
        "equations": equations_as_data(names, local_labels(names), coefficients),
        "preservation": {"verdict": verdict, "leak": None, "chance": None, "held_out_rows": count},
        "direction": direction,
        "evidence": {name: value for name, value in vars(found).items() if name != "coefficients"},
        "notices": [] if periodic else [untested],
    }
    return field, {"periodic": periodic}, summary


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
        """The network wraps round and needs complete blocks, so other images are padded first."""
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
    places = torch.stack([torch.randint(each, (_CROPS,), generator=rng) for each in limits], 1)
    return torch.stack([images[n, :, y : y + side, x : x + side] for n, y, x in places.tolist()])


def _fit_denoised(
    images: Tensor, method: str, seed: int, reverse: bool, progress: bool, device: torch.device
) -> _Fit:
    """Train a denoiser, and set the matrix that turns its colours."""
    _require_images(images, _MOST_FOR_DENOISER)
    channels = images.shape[1]
    if not images.isfinite().all():
        raise ValueError("The images have NaN or infinity. Drop or fill those values.")
    rng, periodic = generator(seed, "crops"), _wraps_round(images)
    field, crops = DenoisedFlow(channels, method, periodic), _crops(images, rng)
    sample = crops[:256].transpose(0, 1).flatten(1).double()
    ends = sample.new_tensor([1e-3, 1 - 1e-3])  # so that hot pixels do not set the range
    low, high = sample.quantile(ends, 1)[..., None, None]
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
    summary = {
        "method": method,
        "reason": "It was asked for.",
        **verdict_as_data([criteria.ONE_OF_MANY]),
        "equations": None,
        "preservation": {"verdict": "unknown", "leak": None, "chance": None, "held_out_rows": 0},
        "direction": direction_as_data(1, "convention", note, reverse),
        "evidence": {},
        "notices": [],
    }
    return field, {"method": method, "periodic": periodic}, summary


def fit_images(
    images: Tensor,
    method: str,
    names: list[str] | None,
    seed: int,
    reverse: bool,
    progress: bool,
    device: torch.device,
) -> _Fit:
    """The field for images ``(n, c, h, w)``, the arguments that rebuild it, and a summary."""
    names = names or [f"x{i + 1}" for i in range(images.shape[1])]
    if len(names) != images.shape[1]:
        raise ValueError(f"The images have {images.shape[1]} channels. Name each once, in order.")
    if method in METHODS:
        field, arguments, summary = _fit_denoised(images, method, seed, reverse, progress, device)
    else:
        field, arguments, summary = _fit_local_equations(images, names, seed, reverse, progress)
    summary |= {"images": True, "rows": len(images), "variables": names}
    summary |= {"seed": seed, "columns": None, "log1p": False, "arcsinh": None, "phase": False}
    return field, arguments, summary
