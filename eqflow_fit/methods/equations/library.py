"""The terms that equations may be made of."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from eqflow_fit.methods.equations.terms import evaluate, is_sum, quoted
from eqflow_fit.methods.polynomials import monomial_labels, monomial_values, monomials

# Powers of a column this many deviations from zero are too alike, so it is measured from its mean.
_FARTHEST_ORIGIN = 10


@dataclass(frozen=True)
class Library:
    """Monomials up to a degree in the user's variables, then the user's own terms.

    It takes standardised points, and ``mean`` and ``std`` lead back to the user's units.
    """

    names: Sequence[str]
    mean: Tensor
    std: Tensor
    degree: int
    extra: Sequence[str] = ()

    @property
    def origin(self) -> Tensor:
        """Where the monomials vanish."""
        return self.mean.where(self.mean.abs() > _FARTHEST_ORIGIN * self.std, 0)

    def __len__(self) -> int:
        return len(monomials(len(self.names), self.degree)) + len(self.extra)

    def __call__(self, z: Tensor) -> Tensor:
        """The terms divided by their :meth:`units`, shape ``(n, terms)``."""
        values = monomial_values(z + (self.mean - self.origin) / self.std, self.degree)
        values += [evaluate(term, self.names, z * self.std + self.mean) for term in self.extra]
        return torch.stack(values).T  # stacking rows is far faster than stacking columns

    def units(self) -> Tensor:
        """The size of each term, in the user's units."""
        sizes = torch.stack(monomial_values(self.std, self.degree))
        return torch.cat([sizes, sizes.new_ones(len(self.extra))])

    def quoted_names(self) -> list[str]:
        """The names, as terms write them."""
        return [quoted(name) for name in self.names]

    def variables(self) -> list[str]:
        """The factors of the monomials, written out."""
        return [
            f"({name} {'+-'[origin > 0]} {abs(origin):.12g})" if origin else name
            for name, origin in zip(self.quoted_names(), self.origin.tolist(), strict=True)
        ]

    def labels(self) -> list[str]:
        """The terms, written out."""
        own = [f"({term})" if is_sum(term) else term for term in self.extra]
        return monomial_labels(self.variables(), self.degree) + own


@dataclass(frozen=True)
class Basis:
    """Combinations of terms that are orthonormal on the data.

    Arguments:
        kept: The terms that are not combinations of earlier ones.
        triangle: The matrix that takes their coefficients to coefficients in this basis.
    """

    kept: list[int]
    triangle: Tensor

    @classmethod
    def of(cls, values: Tensor) -> "Basis":
        """The basis for terms with these values at the data, shape ``(n, terms)``."""
        values, kept = values / len(values) ** 0.5, list(range(values.shape[1]))
        while True:
            triangle = torch.linalg.qr(values[:, kept], mode="r").R
            new = triangle.diag().abs() > 1e-9 * triangle.norm(dim=0)[: len(triangle)]
            if new.all():
                return cls(kept[: len(triangle)], triangle[:, : len(triangle)])
            del kept[int(new.int().argmin())]

    def __call__(self, values: Tensor) -> Tensor:
        """The basis functions, from the terms' values."""
        kept = values if len(self.kept) == values.shape[-1] else values[..., self.kept]
        return torch.linalg.solve_triangular(self.triangle, kept, upper=True, left=False)

    def embedding(self, dim: int) -> Tensor:
        """The ``triangle`` for ``dim`` equations at once, their coefficients laid end to end."""
        return torch.block_diag(*[self.triangle] * dim)
