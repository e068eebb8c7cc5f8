"""Two reacting media besides Gray-Scott, on which no setting of the Gaussian flow was chosen."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import interpolate

from eqflow_companion.store.experiment import Comparison, experiment
from eqflow_companion.store.results import Tensors
from eqflow_core.data.gray_scott import laplacian
from eqflow_core.dynamics import record
from eqflow_core.metrics import paired_cosine
from eqflow_core.runtime import generator
from eqflow_fit.fitting import quiet_fit

SIDE, TESTED = 48, 24


def _excitable(x: Tensor) -> Tensor:
    """Barkley's (1991) model of nerve or heart tissue: a fast excitation, and a slow recovery."""
    u, v = x.unbind(1)
    fires = u * (1 - u) * (u - (v + 0.02) / 0.75) / 0.05
    return torch.stack([fires + 2 * laplacian(u), u - v], 1)


def _cyclic(x: Tensor) -> Tensor:
    """Three species of which each preys on the next (May and Leonard, 1975), and which spread."""
    return x * (1 - x.sum(1, True) - x.roll(1, 1)) + 0.04 * laplacian(x)


@dataclass(frozen=True)
class Medium:
    """The ``rates`` of so many ``channels``, the step that integrates them, and the steps to settle."""

    rates: Callable[[Tensor], Tensor]
    channels: int
    dt: float
    steps: int

    def stills(self, count: int, seed: int) -> Tensor:
        """The last images of independent runs from random blotches, less those that came to rest."""
        coarse = torch.rand(count, self.channels, 6, 6, generator=generator(seed, "medium"))
        start = interpolate(coarse, SIDE, mode="bilinear")
        start = start * start.new_tensor([1, 0.5, 1])[: self.channels, None, None]
        images = record(
            lambda x: (x + self.dt * self.rates(x)).clamp(0, 1), start, self.steps, self.steps
        )[-1]
        return images[images[:, 0].std((1, 2)) > 0.05]


MEDIA = {"excitable": Medium(_excitable, 2, 0.04, 400), "cyclic": Medium(_cyclic, 3, 0.2, 500)}


@experiment("gaussian-medium-{name}", version=1)
def medium_fits(name: str, count: int, seed: int) -> Tensors:
    """Each method's signed cosine with the true rates of images that it never saw, and one ``image``."""
    medium = MEDIA[name]
    images, tested = medium.stills(count, seed), medium.stills(TESTED, seed + 1)
    found = {"image": tested[0], "images": torch.tensor(len(images))}
    for method in ("gaussian", "training-free"):
        found[method] = paired_cosine(quiet_fit(images, method, seed)(tested), medium.rates(tested))
    return found


@medium_fits.spot_check
def _first_image(stored: Tensors, name: str, count: int, seed: int) -> Comparison:
    return lambda: (
        MEDIA[name].stills(TESTED, seed + 1)[0].mean((1, 2)),
        stored["image"].mean((1, 2)),
    )
