"""The weak form on noisy points, for one library and one set of waves."""

from dataclasses import dataclass, replace

import torch
from scipy.optimize import lsq_linear
from torch import Tensor

from eqflow_core.runtime import Field
from eqflow_fit.methods.equations.library import Basis, Library
from eqflow_fit.methods.equations.sparse import PRICE, Moments, select, sparse_field
from eqflow_fit.methods.waves import BLOCKS, RIDGE, Waves, gram, quarter_period, whitener

MOST_ROWS = 25_000
# With many points, transients and the method's biases are significant too. So a term must also
# remove this much of what is unexplained: less where the terms only imitate the law.
_LEAST_SHARE = {False: 0.006, True: 0.001}
_SLOW = 0.03  # below this squared speed, the direction of an estimate counts for less in an anchor
_SMOOTH = 3e-5  # a penalty on steepness, without which eddies in the noise fit best of all
_ROUNDS = 3
_ROWS_AT_ONCE = 4_096
_STEP = 0.01  # for the derivatives of terms
_MOST_NOISE = 0.2  # past this share of a column's spread, a first-order correction fails
_NOISE_DOUBT = 0.005  # the prior deviation of its variance


@dataclass(frozen=True)
class Averages:
    r"""Block means of each wave's slope times each basis function.

    Noise of variance :math:`\sigma_i^2` on column :math:`i` shifts the mean of any :math:`f` by
    :math:`\sigma_i^2 \, \partial_i^2 f / 2`, to first order. ``bias`` takes that shift out again.

    Arguments:
        waves: The test functions.
        plain: Shape ``(blocks, tests, terms)``.
        bias: The correction for unit variance, shape ``(d, blocks, tests, terms)``.
    """

    waves: Waves
    plain: Tensor
    bias: Tensor

    @classmethod
    def of(
        cls,
        points: Tensor,
        library: Library,
        basis: Basis,
        waves: Waves,
        slopes: Tensor,
        weights: Tensor | None = None,
    ) -> "Averages":
        """Average over shuffled points, in time and memory that grow no faster than their number.

        ``slopes`` are the waves' at the first points. Those at any others are computed here.
        """
        dim = points.shape[1]
        steps = _STEP * torch.eye(dim, dtype=points.dtype)
        shifts = torch.cat([steps[:1] * 0, steps, -steps])[:, None]

        def total(part: Tensor) -> Tensor:
            places = slice(int(part[0]), int(part[-1]) + 1)
            rows = points[places]
            values = basis(library((rows + shifts).flatten(0, 1))).view(len(shifts), len(rows), -1)
            here, ahead, behind = values.split([1, dim, dim])
            first, second = (ahead - behind) / (2 * _STEP), (ahead + behind - 2 * here) / _STEP**2
            # A user's term may end just beside a point, as a square root does at zero.
            parts = torch.cat([here, first, second]).nan_to_num(0, 0, 0).float()
            if weights is not None:
                parts *= weights[places, None]
            at_rows = slopes[places] if places.stop <= len(slopes) else waves.slopes(rows)
            sums = at_rows.T @ parts.transpose(0, 1).flatten(1)
            return sums.view(len(sums), len(parts), -1).transpose(0, 1).double()

        means = [
            torch.stack([total(part) for part in block.split(_ROWS_AT_ONCE)]).sum(0) / len(block)
            for block in torch.arange(len(points)).tensor_split(min(BLOCKS, len(points)))
        ]
        here, first, second = torch.stack(means, 1).split([1, dim, dim])
        # The wave's curvature only rescales a mean that is zero, so it is left out.
        bias = -waves.doubled.T[:, None, :, None] * quarter_period(first, -2) - second / 2
        return cls(waves, here[0], bias)

    def residuals(self, theta: Tensor) -> tuple[Tensor, Tensor]:
        """A field's uncorrected moments ``(blocks, tests)``, and their bias ``(blocks, tests, d)``."""
        along = self.waves.doubled @ theta.view(len(self.bias), -1)
        return (self.plain * along).sum(-1), (self.bias * along).sum(-1).movedim(0, -1)

    def denoised(self, theta: Tensor, whiten: Tensor) -> tuple[Tensor, Moments]:
        """The noise that best explains a field's moments, and the weak form without it."""
        plain, bias = (part.mean(0) for part in self.residuals(theta))
        variances = _noise(whiten @ plain, whiten @ bias)
        return variances, self.moments(_allowing_for_noise(whiten, bias), variances)

    def moments(self, whiten: Tensor, variances: Tensor) -> Moments:
        """The weak form at a given noise, with the tests mixed by ``whiten``."""
        means = self.plain + torch.tensordot(variances, self.bias, 1)
        # With the tests first, all blocks are mixed in one product.
        frequencies = self.waves.doubled.float()[:, None, :, None]
        blocks = frequencies * means.movedim(1, 0).float()[:, :, None]
        mixed = (whiten.float() @ blocks.flatten(1)).view(len(whiten), len(means), -1)
        return Moments(mixed.movedim(0, 1).to(torch.float64, memory_format=torch.contiguous_format))


@dataclass(frozen=True)
class Solution:
    """The best sparse field in a library, with the noise and the weighted moments behind it."""

    library: Library
    basis: Basis
    variances: Tensor
    moments: Moments
    theta: Tensor
    waves: Waves
    terms: list[int]

    def __call__(self, points: Tensor) -> Tensor:
        """The field at standardised points."""
        return self.basis(self.library(points)) @ self.theta.view(points.shape[1], -1).T

    def used_extra(self) -> list[str]:
        """The library's further terms that some equation uses."""
        used = {self.basis.kept[term % len(self.basis.kept)] for term in self.terms}
        first = len(self.library) - len(self.library.extra)
        return [term for place, term in enumerate(self.library.extra, first) if place in used]


def draw_waves(points: Tensor, terms: int, bandwidth: float, rng: torch.Generator) -> Waves:
    """Enough waves to outnumber the unknowns, but few enough to weigh from the points."""
    sample, unknowns = points[:MOST_ROWS], terms * points.shape[1]
    pairs = max(min(max(200, unknowns), len(sample) // 16), points.shape[1], unknowns * 2 // 3)
    return Waves.draw(sample, pairs, bandwidth, rng)


def price_of_a_term(rows: int, pursued: bool = False) -> float:
    """How much a term must lower chi-squared to be kept."""
    return max(PRICE, _LEAST_SHARE[pursued] * rows)


def solve(
    points: Tensor,
    library: Library,
    waves: Waves,
    start: Field | None = None,
    pursued: bool = False,
) -> Solution:
    r"""Find the stationary field, weighting the tests by their noise under the last estimate.

    The tests that the true flow barely changes, such as the distance from a thin attractor, are
    the most precise. All points enter the averages, and the first ``MOST_ROWS`` set the weights.
    The first estimate is ``start``, if given, and each one after is then anchored to the last.
    """
    sample, dim = points[:MOST_ROWS], points.shape[1]
    price = price_of_a_term(len(points), pursued)
    terms = library(sample)
    basis = Basis.of(terms)
    values, slopes = basis(terms), waves.slopes(sample)
    averages = Averages.of(points, library, basis, waves, slopes)
    even = waves.overlaps(slopes) / dim
    few, steps = sample[:_ROWS_AT_ONCE], _STEP * torch.eye(dim, dtype=points.dtype)
    changes = torch.cat([basis(library(few + h)) - values[: len(few)] for h in steps])
    penalty = _SMOOTH * dim * gram(changes.nan_to_num(0, 0, 0)) / _STEP**2
    steepness = torch.block_diag(*[penalty] * dim)

    def reweigh(theta: Tensor) -> tuple[Tensor, Moments]:
        field = values @ theta.view(dim, -1).T
        whiten = whitener(gram(waves.rates(slopes, field)) + RIDGE * even) * len(points) ** 0.5
        variances, moments = averages.denoised(theta, whiten)
        anchor = (field / (field.square().sum(1, True) + _SLOW)).T @ values
        moments = replace(moments, penalty=len(points) * steepness)
        return variances, replace(moments, anchor=anchor.flatten()) if start else moments

    if start:
        theta = (start(sample).T @ values).flatten()
        _, moments = reweigh(theta / theta.norm())
    else:
        moments = averages.moments(whitener(even), points.new_zeros(dim))
        moments = replace(moments, penalty=steepness)
    for _ in range(1 if start else _ROUNDS):
        _, moments = reweigh(moments.cautious())
    embedding = basis.embedding(dim)
    chosen = select(moments, embedding, price)
    variances, moments = reweigh(sparse_field(moments, embedding, chosen))
    chosen = select(moments, embedding, price)
    theta = sparse_field(moments, embedding, chosen)
    return Solution(library, basis, variances, moments, theta, waves, chosen)


def fair_weights(rates: Tensor, whiten: Tensor, rows: int) -> Tensor:
    """A weight for each of so many ``rows``, of which the first set the weights of the tests.

    A point that helps to set those thereby plays down its evidence, which biases the field by
    about tests / points. So here each counts for one plus its leverage. To first order, that is as
    if it had been left out of them.
    """
    weights = torch.ones(rows)
    weights[: len(rates)] += (rates @ whiten.float().T).square_().sum(1) / len(rates)
    return weights


def fair_moments(solution: Solution, points: Tensor, waves: Waves) -> Moments:
    """The weak form near a solution, with :func:`fair_weights`, for the final coefficients."""
    sample = points[:MOST_ROWS]
    slopes = waves.slopes(sample)
    rates = waves.rates(slopes, solution(sample))
    whiten = whitener(gram(rates) + RIDGE * waves.overlaps(slopes) / points.shape[1])
    weights = fair_weights(rates, whiten, len(points))
    averages = Averages.of(points, solution.library, solution.basis, waves, slopes, weights)
    return averages.denoised(solution.theta, whiten * len(points) ** 0.5)[1]


def unexplained(solution: Solution, points: Tensor, waves: Waves) -> tuple[float, float]:
    """:func:`~eqflow_fit.methods.waves.steady_growth` on new points, corrected for their noise."""
    slopes, count = waves.slopes(points), len(points)
    spread = gram(waves.rates(slopes, solution(points)))
    whiten = whitener(spread + 10 * RIDGE * waves.overlaps(slopes) / points.shape[1])
    averages = Averages.of(points, solution.library, solution.basis, waves, slopes)
    plain, bias = averages.residuals(solution.theta)
    blocks = (plain + bias @ solution.variances) @ _allowing_for_noise(
        whiten * count**0.5, bias.mean(0)
    ).T
    products = (blocks @ blocks.T)[~torch.eye(len(blocks), dtype=torch.bool)]  # free of chance
    error = 2**0.5 * (whiten @ spread @ whiten.T).norm() / count
    return float(products.mean() / count), float(error)


def _noise(residual: Tensor, bias: Tensor) -> Tensor:
    """The variances that best explain whitened moments, drawn towards zero if those say little."""
    prior = torch.eye(bias.shape[1]) / _NOISE_DOUBT
    system, target = torch.cat([bias, prior]), torch.cat([-residual, 0 * prior[0]])
    return torch.from_numpy(lsq_linear(system.numpy(), target.numpy(), (0, _MOST_NOISE**2)).x)


def _allowing_for_noise(whiten: Tensor, bias: Tensor) -> Tensor:
    """The noise is only estimated, so discount what a plausible change of it could explain."""
    axes, sizes, _ = torch.linalg.svd(_NOISE_DOUBT * whiten @ bias, full_matrices=False)
    return whiten - axes * (1 - (1 + sizes**2) ** -0.5) @ (axes.T @ whiten)
