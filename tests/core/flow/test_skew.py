import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from eqflow_core.flow import convolve, dense_matrix, random_skew, residual, skew_field, skew_kernel
from eqflow_core.runtime import generator
from eqflow_core.score import GaussianMixture

seeds = st.integers(0, 999)


def normal(rng, *shape):
    return torch.randn(shape, generator=rng, dtype=torch.float64)


@given(st.integers(2, 6), st.integers(1, 4), seeds)
def test_a_skew_field_on_a_gaussian_mixture_has_no_residual(dim, components, seed):
    rng = generator(seed)
    score, x = GaussianMixture(normal(rng, components, dim), 0.6).score, normal(rng, 40, dim)
    matrix = random_skew(1, dim, rng)[0]
    assert float(matrix.norm()) == pytest.approx(1)
    assert residual(skew_field(matrix, score), score, x).abs().max() < 1e-10
    assert residual(score, score, x).abs().max() > 1


def test_other_matrices_are_refused():
    with pytest.raises(ValueError, match="not skew-symmetric"):
        skew_field(torch.eye(2), lambda x: -x)


@given(st.integers(1, 3), st.integers(0, 3), st.integers(1, 6), st.integers(1, 6), seeds)
def test_a_skew_kernel_has_the_skew_part_of_the_dense_matrix(channels, radius, h, w, seed):
    kernel = normal(generator(seed), channels, channels, 2 * radius + 1, 2 * radius + 1)
    matrix = torch.zeros(channels, h, w, channels, h, w, dtype=torch.float64)
    for p, q, u, v in torch.cartesian_prod(*map(torch.arange, (h, w, *kernel.shape[2:]))).tolist():
        matrix[:, p, q, :, (p + u - radius) % h, (q + v - radius) % w] += kernel[:, :, u, v]
    matrix = matrix.view(channels * h * w, -1)
    torch.testing.assert_close(dense_matrix(kernel, h, w), matrix)
    torch.testing.assert_close(dense_matrix(skew_kernel(kernel), h, w), (matrix - matrix.T) / 2)


@pytest.mark.parametrize("shape", [(2, 2), (2, 3, 1, 1), (2, 2, 2, 2), (2, 2, 3, 1)])
def test_misshapen_kernels_are_refused(shape):
    with pytest.raises(ValueError, match="A kernel has shape"):
        skew_kernel(torch.zeros(shape))


def test_images_with_other_channels_are_refused():
    with pytest.raises(ValueError, match=r"\(n, 2, h, w\)"):
        convolve(torch.zeros(2, 2, 1, 1), torch.zeros(1, 3, 4, 4))
