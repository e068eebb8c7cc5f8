"""Training-free flows: the score, turned by a skew-symmetric matrix."""

import torch
from torch import Tensor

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
