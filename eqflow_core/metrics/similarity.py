"""How alike two fields are, from their values at the same points."""

import torch
from torch import Tensor
from torch.nn.functional import normalize

from eqflow_core.runtime import Values, as_data


def cosine(a: Values, b: Values) -> Tensor:
    r"""The cosine between each of ``m`` fields and each of ``k`` others, shape ``(m, k)``.

    .. math:: \cos(a, b) = \frac{\sum_i a(x_i) \cdot b(x_i)}{\|a\| \|b\|}

    Arguments:
        a: Values of shape ``(m, ...)``. A field that is zero everywhere has cosine 0.
        b: Values at the same points, shape ``(k, ...)``.
    """
    a, b = _units(a, b, same_from=1)
    return a @ b.T


def paired_cosine(a: Values, b: Values) -> Tensor:
    """The :func:`cosine` between each of ``m`` fields and its own partner, shape ``(m,)``."""
    return torch.mul(*_units(a, b, same_from=0)).sum(1)


def _units(a: Values, b: Values, same_from: int) -> list[Tensor]:
    """Two stacks of fields as rows of length one. Their shapes must agree from that axis on."""
    a, b = (as_data(fields, "A stack of fields", "m, ..., d") for fields in (a, b))
    if a.shape[same_from:] != b.shape[same_from:]:
        raise ValueError(
            f"Fields of shapes {tuple(a.shape)} and {tuple(b.shape)} cannot be compared. "
            "Evaluate them at the same points, with one field in each row."
        )
    return [normalize(fields.flatten(1).double(), eps=1e-300) for fields in (a, b)]


def similarity(a: Values, b: Values) -> Tensor:
    """The absolute :func:`cosine`, since snapshots cannot tell :math:`v` from :math:`-v`.

    Example:
        >>> similarity(torch.tensor([[3.0, 4.0]]), torch.tensor([[-1.0, 0.0]])).item()
        0.6
    """
    return cosine(a, b).abs()


def self_similarity(fields: Values) -> Tensor:
    """The :func:`similarity` of every pair of different fields, shape ``(m (m - 1) / 2,)``."""
    if len(fields) < 2:
        raise ValueError("Self-similarity compares pairs. Give it two or more fields.")
    rows, columns = torch.triu_indices(len(fields), len(fields), 1)
    return similarity(fields, fields)[rows, columns]
