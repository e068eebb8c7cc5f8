"""The weak form as an eigenproblem. Points and images share it."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from eqflow_fit.methods.waves import gram


@dataclass(frozen=True)
class Moments:
    r"""Estimates of :math:`G_{jk} = E[f_k \cdot \nabla \varphi_j]` from separate blocks of data.

    A field :math:`\sum_k \theta_k f_k` is stationary if :math:`G \theta = 0`. Sampling alone makes
    :math:`\|G \theta\|^2` about :math:`\theta^\top B \theta`, where :math:`B` comes from the
    scatter between blocks. The best field has the least *misfit*:

    .. math:: \|G \theta\|^2 \, / \, \theta^\top B \theta

    Arguments:
        blocks: Shape ``(blocks, tests, fields)``. The tests are whitened, and the fields are
            orthonormal on the data.
        anchor: If given, fields are scaled to unit product with it, and not to unit norm.
        penalty: If given, a quadratic form that is added to the signal.
    """

    blocks: Tensor
    anchor: Tensor | None = None
    penalty: Tensor | None = None

    @cached_property
    def signal(self) -> Tensor:
        r""":math:`G^\top G`."""
        mean = self.blocks.mean(0)
        return mean.T @ mean + (0 if self.penalty is None else self.penalty)

    @cached_property
    def chance(self) -> Tensor:
        """:math:`B`."""
        count, scatter = len(self.blocks), (self.blocks - self.blocks.mean(0)).flatten(0, 1)
        return gram(scatter) * (self.blocks.shape[1] / (count - 1))

    def misfit(self, theta: Tensor) -> float:
        """About 1 for a stationary field, and more for any other."""
        return float(theta @ self.signal @ theta / (theta @ self.chance @ theta))

    def misfits(self) -> Tensor:
        """Of the :meth:`lowest` field, then of the lowest that is unrelated to it, and so on."""
        return torch.linalg.eigvalsh(self._unmix.T @ self.signal @ self._unmix)

    def lowest(self) -> Tensor:
        """The field of unit norm with the least misfit."""
        return self._lowest(self.signal)

    def best(self) -> Tensor:
        """The :meth:`lowest` field or, with an anchor, one that is nearly as low.

        An eddy in one corner of the data may fit best of all, but has little to do with the anchor.
        """
        return self._best(self.signal)

    def within(self, fields: Tensor) -> "Moments":
        """The moments of some orthonormal combinations of the fields."""
        anchor = None if self.anchor is None else self.anchor @ fields
        penalty = None if self.penalty is None else fields.T @ self.penalty @ fields
        return Moments(self.blocks @ fields, anchor, penalty)

    def cautious(self) -> Tensor:
        """Like :meth:`best`, but shy of fields that fit only because their moments are noisy.

        High powers can put a whole field on a few outlying points, where no test can fault it.
        """
        if self.anchor is not None:
            return self.best()
        shift = 0.7 * self.misfit(self.best())
        return torch.linalg.eigh(self.signal - shift * self.chance)[1][:, 0]

    def resampled(self, count: int, rng: torch.Generator) -> Tensor:
        """The best fields for random halves of the blocks, signed to agree with :meth:`best`.

        An estimate from half strays from the whole as far as the whole strays from the truth, so
        these are bootstrap replicates.
        """
        halves = (torch.randperm(len(self.blocks), generator=rng)[::2] for _ in range(count))
        fields = torch.stack([self._best(Moments(self.blocks[half]).signal) for half in halves])
        return fields * (fields @ self.best()).sign()[:, None]

    @cached_property
    def _unmix(self) -> Tensor:
        sizes, axes = torch.linalg.eigh(self.chance)
        return axes / sizes.clamp(min=1e-13 * float(sizes[-1])).sqrt()

    def _lowest(self, signal: Tensor) -> Tensor:
        theta = self._unmix @ torch.linalg.eigh(self._unmix.T @ signal @ self._unmix)[1][:, 0]
        return theta / theta.norm()

    def _best(self, signal: Tensor) -> Tensor:
        if self.anchor is None:
            return self._lowest(signal)
        sizes, axes = torch.linalg.eigh(self._unmix.T @ signal @ self._unmix)
        axes = self._unmix @ axes
        theta = axes @ (self.anchor @ axes / (sizes - 0.9 * sizes[0]).clamp(min=1e-12))
        return theta / theta.norm()
