"""Training-free flows: skew matrices, and the convolutions that are skew (Appendix D)."""

import torch
from torch import Tensor
from torch.nn.functional import conv2d

from eqflow_core.runtime import Field, Values, as_data, as_floats


def random_skew(count: int, dim: int, rng: torch.Generator) -> Tensor:
    r"""Skew-symmetric matrices of unit Frobenius norm, shape ``(count, dim, dim)``.

    .. math:: S = (A - A^\top) / \|A - A^\top\|_F, \qquad A_{ij} \sim \mathcal N(0, 1)

    Example:
        >>> random_skew(1, 2, torch.Generator()).abs()
        tensor([[[0.0000, 0.7071],
                 [0.7071, 0.0000]]])
    """
    if dim < 2:
        raise ValueError("The only skew matrix in one dimension is zero. Use two or more.")
    draws = torch.randn(count, dim, dim, generator=rng)
    skew = draws - draws.mT
    return skew / torch.linalg.matrix_norm(skew, keepdim=True)


def skew_field(matrix: Values, score: Field) -> Field:
    r"""The flow :math:`v(x) = S\, s(x)`, which preserves :math:`p` when :math:`S^\top = -S`.

    Arguments:
        matrix: :math:`S`, shape ``(d, d)``, or ``(m, d, d)`` for a stack of flows.
        score: The score :math:`s` of :math:`p`.

    Example:
        >>> turn = torch.tensor([[0.0, -1.0], [1.0, 0.0]])
        >>> skew_field(turn, lambda x: -x)(torch.tensor([[1.0, 2.0]]))
        tensor([[ 2., -1.]])
    """
    matrix = as_data(matrix, "matrix", "..., d, d")
    if not torch.allclose(matrix, -matrix.mT):
        raise ValueError("The matrix is not skew-symmetric. Use (S - S.T) / 2.")

    def flow(x: Values) -> Tensor:
        s = score(as_floats(x, "For this matrix, x", f"..., {matrix.shape[-1]}"))
        return s @ matrix.to(s).mT

    return flow


def _as_kernel(kernel: Values) -> Tensor:
    kernel = as_floats(kernel)
    shape = tuple(kernel.shape)
    if len(shape) != 4 or shape[0] != shape[1] or shape[2] != shape[3] or shape[2] % 2 == 0:
        raise ValueError(f"A kernel has shape (c, c, 2r + 1, 2r + 1), not {shape}.")
    return kernel


def skew_kernel(kernel: Values) -> Tensor:
    r"""The nearest kernel whose convolution is skew-symmetric, for any radius and channel count.

    .. math:: K_{o,i,u,v} = -K_{i,o,-u,-v}

    Example:
        >>> skew_kernel(torch.tensor([[5.0, 0.0], [2.0, 7.0]])[..., None, None]).squeeze()
        tensor([[ 0., -1.],
                [ 1.,  0.]])
    """
    kernel = _as_kernel(kernel)
    return (kernel - kernel.transpose(0, 1).flip(2, 3)) / 2


def convolve(kernel: Values, images: Values) -> Tensor:
    r"""Apply a kernel to periodic images of shape ``(n, c, h, w)``.

    .. math:: (K x)_o(p) = \sum_{i, u} K_{o,i,u}\, x_i(p + u)

    Example:
        >>> turn = torch.tensor([[0.0, -1.0], [1.0, 0.0]])[..., None, None]
        >>> convolve(turn, torch.tensor([1.0, 2.0]).view(1, 2, 1, 1)).flatten()
        tensor([-2.,  1.])
    """
    kernel = _as_kernel(kernel)
    images = as_floats(images, "For this kernel, images", f"n, {len(kernel)}, h, w")
    radius = kernel.shape[-1] // 2
    for axis in (2, 3) if radius else ():
        # Indexing, unlike circular padding, can wrap round a small image more than once.
        side = images.shape[axis]
        wrapped = torch.arange(-radius, side + radius, device=images.device) % side
        images = images.index_select(axis, wrapped)
    return conv2d(images, kernel.to(images))


def dense_matrix(kernel: Values, height: int, width: int) -> Tensor:
    r"""The matrix of :func:`convolve` on flattened images, shape ``(c h w, c h w)``.

    .. math:: \operatorname{vec}(K x) = S \operatorname{vec}(x)

    Example:
        >>> matrix = dense_matrix(skew_kernel(torch.randn(2, 2, 3, 3)), height=4, width=4)
        >>> torch.allclose(matrix, -matrix.T, atol=1e-6)
        True
    """
    kernel = _as_kernel(kernel)
    basis = torch.eye(len(kernel) * height * width, dtype=kernel.dtype, device=kernel.device)
    return convolve(kernel, basis.view(-1, len(kernel), height, width)).flatten(1).T
