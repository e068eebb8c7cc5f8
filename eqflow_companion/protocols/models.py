"""A score model, with all that one must know to use it."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property

import torch
from torch import Tensor

from eqflow_companion.kernels import fast
from eqflow_companion.life.denoisers import creature_denoiser
from eqflow_companion.protocols.images import Pattern, Scenery
from eqflow_companion.protocols.snapshots import Snapshots
from eqflow_companion.store.keys import derived
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.team import device
from eqflow_core.dynamics import ImageLangevin
from eqflow_core.flow import FlowNetwork, random_skew, skew_field
from eqflow_core.runtime import Field, derive_seed, generator, noise_like
from eqflow_core.score import Denoiser, Schedule, image_denoiser, point_denoiser, spectral_denoiser
from eqflow_core.score.images import IMAGE_LEVEL

_BUILDERS = {"points": point_denoiser, "images": image_denoiser, "creatures": creature_denoiser}


@dataclass(frozen=True)
class Weights:
    """A trained network that is not built yet, since building a U-Net needs a slow import."""

    builder: str
    arguments: tuple
    state: Tensors = field(repr=False)

    def build(self) -> Denoiser:
        """A new copy of the denoiser."""
        denoiser = _BUILDERS[self.builder](*self.arguments)  # type: ignore[operator]
        denoiser.load_state_dict(self.state)
        return denoiser


@dataclass(frozen=True)
class Wiener:
    """In place of a network, the score of a Gaussian with the power spectrum of so many ``images``."""

    images: int = 32


@dataclass(frozen=True, kw_only=True)
class ScoreModel(ABC):
    """A trained diffusion model at one noise level. ``dataclasses.replace`` makes a changed copy.

    Attributes:
        level: The noise level.
    """

    network: Weights | Wiener | Denoiser
    data: Snapshots | Pattern | Scenery
    level: int

    def __post_init__(self) -> None:
        if not (isinstance(self.level, int) and 0 <= self.level < len(self._schedule.alphas)):
            last = len(self._schedule.alphas) - 1
            raise ValueError(f"The level is a whole number from 0 to {last}, not {self.level!r}.")

    @property
    def name(self) -> str:
        """What it is a model of."""
        return self.data.name

    @property
    def denoiser(self) -> Denoiser:
        """A new copy of the plain :class:`~eqflow_core.score.Denoiser`, for all of its levels."""
        if isinstance(self.network, Wiener):
            raise ValueError("A Wiener filter has no network. Use `denoise` or `score`.")
        network = self.network
        return network.build() if isinstance(network, Weights) else copy.deepcopy(network)

    @property
    def alpha(self) -> float:
        """The share α of signal variance at its level."""
        return self._schedule.alpha(self.level)

    @property
    @abstractmethod
    def K(self) -> Tensor:
        """Its skew matrix, of unit norm."""

    @abstractmethod
    def start(self, index: int = 0) -> Tensor:
        """A clean sample, as a batch of one, in the values that the model takes."""

    @abstractmethod
    def denoise(self, x: Tensor) -> Tensor:
        """The estimate of the clean samples behind a batch of noisy ones."""

    def score(self, x: Tensor) -> Tensor:
        """The score of the noised distribution."""
        return (self.alpha**0.5 * self.denoise(x) - x) / (1 - self.alpha)

    @cached_property
    def _schedule(self) -> Schedule:
        if isinstance(self.network, Denoiser):
            return self.network.schedule
        return Schedule.cosine() if isinstance(self.data, Snapshots) else Schedule.linear()


@dataclass(frozen=True, kw_only=True)
class PointModel(ScoreModel):
    """A model of standardised points. Training-free fields use it at the diffusion time ``skew_tau``."""

    data: Snapshots
    skew_tau: float = 0.1

    @property
    def points(self) -> Tensor:
        """The snapshots, shape ``(n, d)``."""
        return self.data.points

    @property
    def values(self) -> tuple[float, float]:
        """The least and the greatest coordinate of the snapshots."""
        return float(self.points.min()), float(self.points.max())

    @property
    def K(self) -> Tensor:
        """A random skew matrix of unit norm, shape ``(d, d)``."""
        return self._skews(1)[0]

    def start(self, index: int = 0) -> Tensor:
        """One of the snapshots, shape ``(1, d)``."""
        return self.points[index, None].clone()

    def denoise(self, x: Tensor) -> Tensor:
        return self._built(x, self.level)

    def at(self, tau: float) -> "PointModel":
        """The same at another diffusion time."""
        return replace(self, level=self._schedule.level(tau))

    def scaled(self, count: int) -> Tensor:
        """Snapshots shrunk as the diffusion shrinks them, with no noise added."""
        return self.alpha**0.5 * self.points[:count]

    def blurred(self, count: int) -> Tensor:
        """Samples of the noised distribution, which is the one that flows preserve."""
        noise = noise_like(self.points[:count], generator(self.data.seed, "noised"))
        return self.scaled(count) + (1 - self.alpha) ** 0.5 * noise

    def untrained(self, count: int) -> FlowNetwork:
        """Networks as they are before training, the baseline of random flows."""
        seeds = [derive_seed(self.data.seed, "random", index) for index in range(count)]
        return FlowNetwork(self.points.shape[1], seeds).requires_grad_(False)

    def training_free(self, count: int) -> Field:
        """A stack of fields S·s with random S."""
        return skew_field(
            self._skews(count), self._built.score(self._schedule.level(self.skew_tau))
        )

    def _skews(self, count: int) -> Tensor:
        return random_skew(count, self.points.shape[1], generator(self.data.seed, "skew"))

    @property
    def _built(self) -> Denoiser:
        return self.network if isinstance(self.network, Denoiser) else self._from_weights

    @derived
    def _from_weights(self) -> Denoiser:
        return self.denoiser


@dataclass(frozen=True, kw_only=True)
class ImageModel(ScoreModel):
    """A model of periodic images, of shape ``(n, c, h, w)``.

    Attributes:
        values: The range of its clean images.
        skew: K before it is scaled to unit norm, by rows.
        compiled: Use the compiled kernels. A few calls are quicker without.
    """

    data: Pattern | Scenery
    level: int = IMAGE_LEVEL
    values: tuple[float, float] = (-1.0, 1.0)
    skew: tuple[tuple[float, ...], ...] = ((0.0, -1.0), (1.0, 0.0))
    compiled: bool = field(default=True, compare=False)

    @property
    def kind(self) -> str:
        """``"unet"``, ``"compact"``, ``"gaussian"``, or ``"own"`` for any other denoiser."""
        if isinstance(self.network, Weights):
            return "unet" if "unet" in self.network.arguments else "compact"
        return "gaussian" if isinstance(self.network, Wiener) else "own"

    @property
    def K(self) -> Tensor:
        """The matrix that turns the channels of each pixel, of unit norm, shape ``(c, c)``."""
        matrix = torch.tensor(self.skew, dtype=torch.float32)
        return matrix / matrix.norm()

    def start(self, index: int = 0) -> Tensor:
        """A clean image that it was not trained on, shape ``(1, c, h, w)``, within its ``values``."""
        return self.rescaled(self.data.sample(index), self.data.values)

    def rescaled(self, images: Tensor, values: tuple[float, float] = (-1.0, 1.0)) -> Tensor:
        """Images whose range is ``values``, as that of ``Scenes.images()`` is, in the model's range."""
        (low, high), (own_low, own_high) = values, self.values
        if values == self.values:
            return images
        return (images - low) / (high - low) * (own_high - own_low) + own_low

    def noised(self, images: Tensor, rng: torch.Generator | None = None) -> Tensor:
        """Clean images with the noise of its level. It refuses any that lie outside its ``values``."""
        (low, high), found = self.values, (float(images.min()), float(images.max()))
        if not low - 1e-3 <= found[0] <= found[1] <= high + 1e-3:
            raise ValueError(
                f"The {self.name} model takes clean images in [{low:g}, {high:g}], and these run from "
                f"{found[0]:.3g} to {found[1]:.3g}. Use model.rescaled(images, (low, high))."
            )
        noise = noise_like(images, rng or torch.default_generator)
        return self._schedule.diffuse(images, noise, self.level)

    def denoise(self, x: Tensor) -> Tensor:
        if isinstance(self.network, Wiener):
            return self._wiener(x)
        return self.running(x.to(device()), self.level).to(x.device)

    def dynamics(self, gamma: float = 1.0, eta: float = 0.1) -> ImageLangevin:
        """The training-free SDE, with ``gamma`` times its :attr:`K`."""
        return ImageLangevin(self.denoise, self.alpha, gamma * self.K[..., None, None], eta)

    @property
    def running(self) -> Denoiser:
        """The denoiser that does the work, on the device.

        :meta private:
        """
        if isinstance(self.network, Denoiser):
            return self.network.to(device())
        return self._from_weights

    @derived
    def _from_weights(self) -> Denoiser:
        denoiser = self.denoiser.to(device())
        return fast(denoiser) if self.compiled else denoiser

    @cached_property
    def _wiener(self) -> Field:
        assert isinstance(self.network, Wiener) and isinstance(self.data, Pattern)
        return spectral_denoiser(self.data.held_out(self.network.images), self.alpha)
