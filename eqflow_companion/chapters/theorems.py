"""Numerical checks of the two theorems, each with a control that breaks its condition."""

from itertools import product

import torch
from torch import Tensor

from eqflow_companion.chapters.claims import Claim, collect
from eqflow_companion.profiles.study import Study
from eqflow_core.flow import dense_matrix, residual, skew_kernel
from eqflow_core.score import GaussianMixture

DIMENSIONS = (2, 3, 5, 10)
KERNELS = tuple(product((2, 3), (0, 1, 2)))


def _normal(rng: torch.Generator, *shape: int) -> Tensor:
    return torch.randn(shape, generator=rng, dtype=torch.float64)


def field_errors(study: Study) -> Tensor:
    """The residual of M·s on random mixtures, relative to the size of s².

    Returns:
        A row for each of ``DIMENSIONS``, and a column each for a skew and a general M.
    """
    rng = study.rng("theorem 1")

    def errors(dim: int) -> list[float]:
        score = GaussianMixture(_normal(rng, 4, dim), 0.7).score
        x, general = _normal(rng, 512, dim), _normal(rng, dim, dim)

        def error(matrix: Tensor) -> float:
            size = score(x).square().sum(-1).norm() * matrix.norm()
            return float(residual(lambda y: score(y) @ matrix.T, score, x).norm() / size)

        return [error(general - general.T), error(general)]

    return torch.tensor([errors(dim) for dim in DIMENSIONS])


def kernel_errors(study: Study) -> Tensor:
    """The size of M + Mᵀ relative to M, for the matrix M of a convolution on a 6×7 torus.

    Returns:
        A row for each of ``KERNELS`` (channels, radius), and a column each for a kernel that meets
        the condition and one in which a single weight is off by one.
    """
    rng, rows = study.rng("theorem 2"), []
    for channels, radius in KERNELS:
        kernel = skew_kernel(_normal(rng, channels, channels, 2 * radius + 1, 2 * radius + 1))
        broken = kernel.clone()
        broken[0, 1, 0, 0] += 1
        matrices = [dense_matrix(each, 6, 7) for each in (kernel, broken)]
        rows.append([float((matrix + matrix.T).norm() / matrix.norm()) for matrix in matrices])
    return torch.tensor(rows)


def claims(study: Study) -> dict[str, Claim]:
    """Each theorem's worst error, against its control's best."""
    checks = {
        "theorem.1": (
            "Theorem 1 (a turned score preserves the density): largest error",
            field_errors(study),
        ),
        "theorem.2": (
            "Theorem 2 (which convolutions turn the score): largest error",
            kernel_errors(study),
        ),
    }
    return collect(
        study,
        *(
            Claim.measure(name, text, errors[:, 0].max()).by_exactness(float(errors[:, 1].min()))
            for name, (text, errors) in checks.items()
        ),
    )
