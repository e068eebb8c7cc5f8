"""Choose the direction of time from a hint, which the snapshots alone cannot do."""

from torch import Tensor
from torch.nn.functional import normalize

_MOST_ROWS = 200_000


def alignment(points: Tensor, velocities: Tensor, order: Tensor) -> float:
    """How well a flow leads from earlier points to later ones, from -1 to 1, or 0 if unclear.

    Points are sorted by ``order`` and paired with those 1, 2, 4... places later. The shortest gap
    at which the flow clearly runs along the pairs, or against them, decides. So the hint may be
    an exact time over many turns, a rough time within one, or three or more ordered labels.

    Arguments:
        points: Shuffled, shape ``(n, d)``.
        velocities: The flow there.
        order: Larger is later, and NaN is unknown, shape ``(n,)``.
    """
    known = order.isfinite().nonzero()[:, 0]
    # On a loop, two labels follow each other in both directions.
    if len(order[known].unique()) < 3:
        return 0.0
    ranked = known[order[known].argsort(stable=True)]
    points, headings, order = points[ranked], normalize(velocities[ranked]), order[ranked]
    stride = 1 + len(order) // _MOST_ROWS
    for gap in (2**power for power in range(len(order).bit_length() - 1)):
        early, late = slice(None, -gap, stride), slice(gap, None, stride)
        steps = normalize(points[late] - points[early])
        votes = (steps * (headings[early] + headings[late]) / 2).sum(1)[order[late] > order[early]]
        if len(votes) >= 10 and votes.mean().abs() > max(0.1, 5 * votes.std() / len(votes) ** 0.5):
            return float(votes.mean())
    return 0.0
