"""Reaction-diffusion equations from unordered images."""

from collections.abc import Sequence

import torch
from torch import Tensor

from eqflow_core._runtime import generator, progress
from eqflow_core.data.gray_scott import laplacian
from eqflow_core.flow.equations.library import Basis, monomial_labels, monomial_values
from eqflow_core.flow.equations.moments import Moments
from eqflow_core.flow.equations.sparse import PRICE, Coefficients, estimate, select
from eqflow_core.flow.waves import Waves, gram, whitener

DEGREE = 3
_BLURS = (0.0, 1.5, 4.0)
_PAIRS = 100
_SAMPLE = 16  # images that set the scales of the terms and the tests
_FEWEST = 4


def local_terms(images: Tensor) -> Tensor:
    """Monomials of the channels, then each one's Laplacian, shape ``(..., terms, h, w)``."""
    powers = torch.stack(monomial_values(images.movedim(-3, -1), DEGREE), -3)
    return torch.cat([powers, laplacian(images)], -3)


def local_labels(names: Sequence[str]) -> list[str]:
    """The :func:`local_terms`, written out."""
    return monomial_labels(names, DEGREE) + [f"∇²{name}" for name in names]


def local_field(coefficients: Tensor, images: Tensor) -> Tensor:
    """The rate of change of images ``(n, c, h, w)`` under coefficients ``(c, terms)``."""
    return torch.einsum("ct,nthw->nchw", coefficients, local_terms(images.to(coefficients)))


def _blurred(images: Tensor) -> Tensor:
    """Periodic images at each blur, shape ``(blurs, ..., h, w)``."""
    height, width = images.shape[-2:]
    squares = torch.fft.fftfreq(height)[:, None] ** 2 + torch.fft.rfftfreq(width) ** 2
    spectrum = torch.fft.rfft2(images)
    filters = [(-2 * (torch.pi * blur) ** 2 * squares).exp() for blur in _BLURS]
    return torch.stack([torch.fft.irfft2(spectrum * f, (height, width)) for f in filters])


def recover_local(images: Tensor, seed: int = 0, label: str | None = None) -> Coefficients:
    r"""Sparse equations over the :func:`local_terms`, with coefficients of shape ``(c, terms)``.

    A test function is the mean over an image of a wave in the local values, sharp and blurred.
    Blurring is linear, so the rate of change of a blurred image is the blurred rate of change.

    Arguments:
        images: Independent, periodic snapshots, shape ``(n, c, h, w)``.
        seed: Seeds the waves and the bootstrap.
        label: Names the progress bar.
    """
    if images.ndim != 4 or len(images) < _FEWEST or not images.isfinite().all():
        raise ValueError(
            f"Need {_FEWEST} or more finite images of shape (n, c, h, w), not {tuple(images.shape)}."
        )
    if (images.std((0, 2, 3)) == 0).any():
        raise ValueError("A channel is the same everywhere, so nothing moves there. Drop it.")
    rng, channels = generator(seed, "local equations"), images.shape[1]
    basis = Basis.of(local_terms(images[:_SAMPLE].double()).movedim(1, -1).flatten(0, 2))
    moments = Moments(blocks := _blocks(images, basis, rng, label))
    for _ in range(3):
        # Fewer images than tests: their covariance must be shrunk before it can be inverted.
        spread = gram(blocks @ moments.cautious())
        moments = Moments(whitener(spread + spread.diag().mean() * torch.eye(len(spread))) @ blocks)
    embedding = basis.embedding(channels)
    found = estimate(moments, embedding, select(moments, embedding, PRICE), rng)
    return found.spread_over(basis.kept, channels, len(local_labels("c" * channels)))


def _blocks(images: Tensor, basis: Basis, rng: torch.Generator, label: str | None) -> Tensor:
    """Each image's moments, whitened by the overlaps of the tests."""

    def seen(image: Tensor) -> Tensor:
        return _blurred(image).flatten(0, 1).flatten(1).T

    sample = torch.cat([seen(image.double())[::5] for image in images[:_SAMPLE]])
    mean, std = sample.mean(0), sample.std(0)
    waves = Waves.draw((sample - mean) / std, _PAIRS, 1.0, rng)
    along = waves.doubled / std
    whiten = whitener(gram(waves.slopes((sample - mean) / std)) * (along @ along.T))
    blocks = []
    for index in progress(len(images), label):
        image = images[index].double()
        slopes = waves.slopes((seen(image) - mean) / std)
        terms = _blurred(basis(local_terms(image).movedim(0, -1)).movedim(-1, 0).float())
        means = (terms.flatten(2) @ slopes).double() / len(slopes)
        block = torch.einsum("btj,jbc->jct", means, along.view(len(along), len(_BLURS), -1))
        blocks.append(whiten @ block.flatten(1))
    return torch.stack(blocks)
