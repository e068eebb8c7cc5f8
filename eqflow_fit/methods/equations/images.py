"""Reaction-diffusion equations from unordered images."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from eqflow_core.data.gray_scott import laplacian
from eqflow_core.runtime import generator, progress
from eqflow_fit.hardware import serial_blas
from eqflow_fit.methods.equations.library import Basis, quoted
from eqflow_fit.methods.equations.sparse import (
    PRICE,
    Coefficients,
    Moments,
    estimate,
    select,
    sparse_field,
)
from eqflow_fit.methods.polynomials import monomial_labels, monomial_values, monomials
from eqflow_fit.methods.waves import Waves, gram, whitener

_HIGHEST_DEGREE = 4
_BANDWIDTHS = (1.0, 2.5)
_BLURS = (0.0, 1.5, 4.0)
_PAIRS = 100
_SAMPLE = 16  # images that set the scales of the terms and the tests
_FOLDS = 4


@dataclass(frozen=True)
class LocalRecovery:
    """Equations over the :func:`local_terms`, and the evidence for them.

    Arguments:
        coefficients: Each of shape ``(c, terms)``.
        degree: The least that does about as well as any on held-out images.
        bandwidth: That of the waves that do best there.
        misfit: On those images. It is about 1 for a stationary field.
        agreement: The least cosine between the field and those refitted to each half.
    """

    coefficients: Coefficients
    degree: int
    bandwidth: float
    misfit: float
    agreement: float


def local_terms(images: Tensor, periodic: bool = True) -> Tensor:
    """Monomials of the channels, then each one's Laplacian, shape ``(..., terms, h, w)``."""
    powers = torch.stack(monomial_values(images.movedim(-3, -1), _HIGHEST_DEGREE), -3)
    if periodic:
        return torch.cat([powers, laplacian(images)], -3)
    return torch.cat([powers, laplacian(pad(images, (1,) * 4, "replicate"))[..., 1:-1, 1:-1]], -3)


def local_labels(names: Sequence[str]) -> list[str]:
    """The :func:`local_terms`, written out."""
    names = list(map(quoted, names))
    return monomial_labels(names, _HIGHEST_DEGREE) + [f"∇²{name}" for name in names]


def local_field(coefficients: Tensor, images: Tensor, periodic: bool = True) -> Tensor:
    """The rate of change of images ``(n, c, h, w)`` under coefficients ``(c, terms)``."""
    terms = local_terms(images.to(coefficients), periodic)
    return torch.einsum("ct,nthw->nchw", coefficients, terms)


def _blurred(images: Tensor) -> Tensor:
    """Periodic images at each blur, shape ``(blurs, ..., h, w)``."""
    height, width = images.shape[-2:]
    squares = torch.fft.fftfreq(height)[:, None] ** 2 + torch.fft.rfftfreq(width) ** 2
    spectrum = torch.fft.rfft2(images)
    filters = [(-2 * (torch.pi * blur) ** 2 * squares).exp() for blur in _BLURS]
    return torch.stack([torch.fft.irfft2(spectrum * f, (height, width)) for f in filters])


@serial_blas()
def recover_local(
    images: Tensor, seed: int = 0, label: str | None = None, margin: int = 0
) -> LocalRecovery:
    r"""Sparse equations that are the same at every pixel.

    A test function is the mean over an image of a wave in the local values, sharp and blurred.
    Blurring is linear, so the rate of change of a blurred image is the blurred rate of change.

    Arguments:
        images: Independent snapshots, shape ``(n, c, h, w)``.
        seed: Seeds the waves and the bootstrap.
        label: Names the progress bar.
        margin: Pixels at each edge that the tests leave out, if the images do not wrap round.
    """
    if images.ndim != 4 or len(images) < _FOLDS or not images.isfinite().all():
        raise ValueError(
            f"Need {_FOLDS} or more finite images of shape (n, c, h, w), not {tuple(images.shape)}."
        )
    if (images.std((0, 2, 3)) == 0).any():
        raise ValueError("A channel is the same everywhere, so nothing moves there. Drop it.")
    rng, channels = generator(seed, "local equations"), images.shape[1]
    basis = Basis.of(local_terms(images[:_SAMPLE].double()).movedim(1, -1).flatten(0, 2))
    blocks = _blocks(images, basis, rng, label, margin)
    degree, width, misfit = _search(blocks, basis, channels)

    terms, fields, embedding = _up_to(degree, basis, channels)
    chosen = blocks[width] @ fields
    moments = _weighted(chosen)
    found = estimate(moments, embedding, select(moments, embedding, PRICE), rng)
    halves = [sparse_field(_weighted(half), embedding) for half in chosen.tensor_split(2)]
    agreement = float((torch.stack(halves) @ embedding @ found.value).abs().min())
    found = found.spread_over(terms, channels, len(local_labels("c" * channels)))
    return LocalRecovery(found, degree, width, misfit, agreement)


def _search(blocks: dict[float, Tensor], basis: Basis, channels: int) -> tuple[int, float, float]:
    """The degree and bandwidth whose fields move held-out images' means least, and their misfit.

    Each quarter is held out in turn. The drift of one alone is mostly chance, and hides a missing term.
    """
    every_test = torch.cat(list(blocks.values()), 1)
    fold = torch.arange(len(every_test)) % _FOLDS
    trials = []
    for degree in range(1, _HIGHEST_DEGREE + 1):
        _, fields, embedding = _up_to(degree, basis, channels)
        for width, each in blocks.items():
            rests = (_weighted(each[fold != held] @ fields) for held in range(_FOLDS))
            thetas = torch.stack([fields @ sparse_field(rest, embedding) for rest in rests])
            thetas *= (thetas @ thetas[0]).sign()[:, None]
            drifts = Moments(every_test @ thetas[fold, :, None])
            misfit = float(drifts.signal / drifts.chance)
            trials.append((degree, float(drifts.signal), width, misfit))
    least = min(drift for _, drift, _, _ in trials)
    degree, _, width, misfit = min(trial for trial in trials if trial[1] <= 2 * least)
    return degree, width, misfit


def _up_to(degree: int, basis: Basis, channels: int) -> tuple[list[int], Tensor, Tensor]:
    """The terms up to a degree, orthonormal fields that span them, and their embedding in those."""
    degrees = [len(factors) for factors in monomials(channels, _HIGHEST_DEGREE)] + [1] * channels
    allowed = [degrees[term] <= degree for term in basis.kept]
    fields, embedding = torch.linalg.qr(basis.embedding(channels)[:, allowed * channels])
    return [term for term in basis.kept if degrees[term] <= degree], fields, embedding


def _weighted(blocks: Tensor) -> Moments:
    """The moments, with each test weighted by its precision along the best field."""
    moments = Moments(blocks)
    for _ in range(3):
        # Fewer images than tests: their covariance must be shrunk before it can be inverted.
        spread = gram(blocks @ moments.cautious())
        moments = Moments(whitener(spread + spread.diag().mean() * torch.eye(len(spread))) @ blocks)
    return moments


def _blocks(
    images: Tensor, basis: Basis, rng: torch.Generator, label: str | None, margin: int
) -> dict[float, Tensor]:
    """For each bandwidth, each image's moments, whitened by the overlaps of the tests."""
    inside = (..., *[slice(margin, -margin or None)] * 2)

    def seen(image: Tensor) -> Tensor:
        return _blurred(image.double())[inside].flatten(0, 1).flatten(1).T

    sample = torch.cat([seen(image)[::5] for image in images[:_SAMPLE]])
    mean, std = sample.mean(0), sample.std(0)
    sample, tests = (sample - mean) / std, {}
    for width in _BANDWIDTHS:
        waves = Waves.draw(sample, _PAIRS, width, rng)
        along = waves.doubled / std
        tests[width] = waves, along, whitener(gram(waves.slopes(sample)) * (along @ along.T))
    blocks: dict[float, list[Tensor]] = {width: [] for width in tests}
    for index in progress(len(images), label):
        values = (seen(images[index]) - mean) / std
        terms = basis(local_terms(images[index].double()).movedim(0, -1)).movedim(-1, 0)
        terms = _blurred(terms.float())[inside].flatten(2)
        for width, (waves, along, whiten) in tests.items():
            means = (terms @ waves.slopes(values)).double() / len(values)
            block = torch.einsum("btj,jbc->jct", means, along.view(len(along), len(_BLURS), -1))
            blocks[width].append(whiten @ block.flatten(1))
    return {width: torch.stack(each) for width, each in blocks.items()}
