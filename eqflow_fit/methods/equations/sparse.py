"""The weak form as an eigenproblem, the choice of a few terms, and their intervals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eqflow_fit.methods.findings import Coefficients
from eqflow_fit.methods.waves import gram

PRICE = 16.0  # a term must stand four standard errors clear of zero
_RESAMPLES = 200
# Resampling holds the noise level and the tests' weights fixed, and so misses their errors.
_WIDENING = 1.3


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
        return self._best(self.signal, None)

    def best(self) -> Tensor:
        """The :meth:`lowest` field or, with an anchor, one that is nearly as low.

        An eddy in one corner of the data may fit best of all, but has little to do with the anchor.
        """
        return self._best(self.signal, self.anchor)

    def within(self, fields: Tensor) -> "Moments":
        """The moments of some orthonormal combinations of the fields."""
        anchor = None if self.anchor is None else self.anchor @ fields
        penalty = None if self.penalty is None else fields.T @ self.penalty @ fields
        return Moments(self.blocks @ fields, anchor, penalty)

    def cautious(self) -> Tensor:
        """Like :meth:`best`, but it avoids fields that fit only because their moments are noisy.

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
        signals = (Moments(self.blocks[half]).signal for half in halves)
        fields = torch.stack([self._best(signal, self.anchor) for signal in signals])
        return fields * (fields @ self.best()).sign()[:, None]

    @cached_property
    def _unmix(self) -> Tensor:
        sizes, axes = torch.linalg.eigh(self.chance)
        return axes / sizes.clamp(min=1e-13 * float(sizes[-1])).sqrt()

    def _best(self, signal: Tensor, anchor: Tensor | None) -> Tensor:
        sizes, axes = torch.linalg.eigh(self._unmix.T @ signal @ self._unmix)
        if anchor is None:
            theta = self._unmix @ axes[:, 0]
        else:
            axes = self._unmix @ axes
            theta = axes @ (anchor @ axes / (sizes - 0.9 * sizes[0]).clamp(min=1e-12))
        return theta / theta.norm()


def select(moments: Moments, embedding: Tensor, price: float, free: int = 0) -> list[int]:
    r"""The terms that minimise :math:`\chi^2` plus a price for each, by dropping and swapping.

    Arguments:
        moments: The weak form.
        embedding: Takes the terms' coefficients to the moments' orthonormal fields.
        price: How much a term must lower :math:`\chi^2` to be kept.
        free: So many of the last terms cost nothing, and are always kept.
    """
    best = moments.best()
    misfit, tests = moments.misfit(best), moments.blocks.shape[1]
    anchor = best if moments.anchor is None else moments.anchor / (moments.anchor @ best)
    per_test = float(best @ moments.chance @ best) / tests
    # Near the best field, chi-squared is a quadratic form that vanishes along it.
    floor = misfit if moments.anchor is None else 0.9 * moments.misfit(moments.lowest())
    excess = (moments.signal - floor * moments.chance) / (per_test * max(misfit, 1))
    # A strong penalty on the overlap with that field rules out the zero field.
    weight = 100 * price * len(best)
    columns = embedding / embedding.norm(dim=0)
    normal = columns.T @ (excess + weight * anchor.outer(anchor)) @ columns
    normal += 1e-13 * normal.diag().diag()
    target, priced = weight * columns.T @ anchor, len(normal) - free
    mix = torch.linalg.solve(normal[priced:, priced:], normal[priced:, :priced]).T
    normal = normal[:priced, :priced] - mix @ normal[priced:, :priced]
    target = target[:priced] - mix @ target[priced:]

    chosen, path = list(range(len(target))), []
    while chosen:
        cost, losses = _improve(normal.numpy(), target.numpy(), chosen)
        path.append((cost + price * len(chosen), sorted(chosen)))
        # In a large library, drop several of the useless terms at once.
        count = max(1, min(int((losses < 1).sum()) // 8, len(chosen) // 40))
        chosen = [chosen[place] for place in losses.argsort()[count:].tolist()]
    return [*min(path)[1], *range(priced, priced + free)]


def _improve(normal: NDArray, target: NDArray, chosen: list[int]) -> tuple[float, NDArray]:
    """Swap terms of ``chosen`` in place while that helps. Return its cost, and each term's worth.

    The arrays are small and the calls many, and NumPy's calls cost less than torch's.
    """
    for swaps_left in reversed(range(10 if len(chosen) < 200 else 1)):
        rows = np.array(chosen)
        block, wanted = normal[rows], target[rows]
        square = block.take(rows, 1)
        inverse = np.linalg.inv(square)
        beta, pivots = inverse @ wanted, inverse.diagonal()
        losses = beta**2 / pivots
        if not swaps_left:
            break
        # What each other term would gain, once each chosen term has gone
        others = np.delete(np.arange(len(target)), rows)
        block, sizes = block.take(others, 1), normal.diagonal()[others]
        reach = inverse @ block
        pull = target[others] - beta @ block + reach * (beta / pivots)[:, None]
        room = sizes - (reach * block).sum(0) + reach**2 / pivots[:, None]
        gains = pull**2 / np.maximum(room, 1e-12 * sizes) - losses[:, None]
        if gains.max(initial=0) < 0.1:
            break
        leaving, entering = np.unravel_index(gains.argmax(), gains.shape)
        chosen[leaving] = int(others[entering])
    return float(beta @ square @ beta - 2 * beta @ wanted), losses


def sparse_field(moments: Moments, embedding: Tensor, chosen: list[int] | None = None) -> Tensor:
    """The best field on the chosen terms, or on those worth their price, in the moments' basis."""
    fields = torch.linalg.qr(embedding[:, chosen or select(moments, embedding, PRICE)]).Q
    return fields @ moments.within(fields).best()


def estimate(
    moments: Moments, embedding: Tensor, chosen: list[int], rng: torch.Generator
) -> Coefficients:
    """The best field of unit norm on the chosen terms. The intervals take that choice as given."""
    fields, triangle = torch.linalg.qr(embedding[:, chosen])
    narrow = moments.within(fields)
    thetas = torch.cat([narrow.best()[None], narrow.resampled(_RESAMPLES, rng)])
    values = thetas.new_zeros(len(thetas), embedding.shape[1])
    values[:, chosen] = torch.linalg.solve_triangular(triangle, thetas.T, upper=True).T
    reach = _WIDENING * (values[1:] - values[0]).abs().quantile(0.95, 0)
    return Coefficients(values[0], values[0] - reach, values[0] + reach)
