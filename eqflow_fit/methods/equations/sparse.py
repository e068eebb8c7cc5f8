"""Choose the few terms that the snapshots need, and put intervals on them."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eqflow_fit.methods.equations.moments import Moments
from eqflow_fit.methods.findings import Coefficients

PRICE = 16.0  # a term must stand four standard errors clear of zero
_RESAMPLES = 200
# Resampling holds the noise level and the tests' weights fixed, and so misses their errors.
_WIDENING = 1.3


def select(moments: Moments, embedding: Tensor, price: float, free: int = 0) -> list[int]:
    r"""The terms that minimise :math:`\chi^2` plus a price for each, by dropping and swapping.

    Arguments:
        moments: The weak form.
        embedding: Takes the terms' coefficients to the moments' orthonormal fields.
        price: What a term must earn, in units of :math:`\chi^2`.
        free: So many of the last terms cost nothing, and are always kept.
    """
    best = moments.best()
    misfit, tests = moments.misfit(best), moments.blocks.shape[1]
    least = moments.misfit(moments.lowest())
    anchor = best if moments.anchor is None else moments.anchor / (moments.anchor @ best)
    per_test = float(best @ moments.chance @ best) / tests
    # Near the best field, chi-squared is a quadratic form that vanishes along it.
    excess = (
        moments.signal - (misfit if moments.anchor is None else 0.9 * least) * moments.chance
    ) / (per_test * max(misfit, 1))
    # A stiff spring on the overlap with that field rules out the zero field.
    spring = 100 * price * len(best)
    columns = embedding / embedding.norm(dim=0)
    normal = columns.T @ (excess + spring * anchor.outer(anchor)) @ columns
    normal += 1e-13 * normal.diag().diag()
    target, priced = spring * columns.T @ anchor, len(normal) - free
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
