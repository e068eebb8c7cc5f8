"""The one stepping loop, and two ways to keep what it yields."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import accumulate, islice

import torch
from torch import Tensor

from eqflow_core.runtime import Field, keep_freed_memory, progress


@torch.no_grad()
def states(step: Field, x: Tensor, steps: int, label: str | None = None) -> Iterator[Tensor]:
    """Yield ``x``, and then the state after each of ``steps`` applications of ``step``.

    Raises:
        FloatingPointError: As soon as a state is not finite.

    Example:
        >>> [float(x) for x in states(lambda x: 2 * x, torch.tensor(1.0), steps=3)]
        [1.0, 2.0, 4.0, 8.0]
    """
    keep_freed_memory()
    yield x
    for done in progress(steps, label):
        x = step(x)
        if not x.isfinite().all():
            raise FloatingPointError(
                f"The state is not finite by step {done + 1}. Use a smaller step, or a weaker flow."
            )
        yield x


def record(step: Field, x: Tensor, steps: int, every: int = 1, label: str | None = None) -> Tensor:
    """Apply ``step`` repeatedly, keeping the start and every ``every``-th state and no others.

    Returns:
        The frames, shape ``(1 + steps // every, *x.shape)``.

    Raises:
        FloatingPointError: If a state is not finite.

    Example:
        >>> record(lambda x: 2 * x, torch.tensor(1), steps=4, every=2)
        tensor([ 1,  4, 16])
    """
    if steps < 0 or every < 1:
        raise ValueError(f"Need steps >= 0 and every >= 1, not steps={steps} and every={every}.")
    frames = x.new_empty((1 + steps // every, *x.shape))
    for index, state in enumerate(
        islice(states(step, x, steps - steps % every, label), 0, None, every)
    ):
        frames[index] = state
    return frames


def moving_averages(frames: Iterable[Tensor], keep: float) -> Iterator[Tensor]:
    r"""The exponential moving average after each frame, :math:`a' = \rho\, a + (1 - \rho)\, x'`.

    It starts at the first frame, and ``keep`` is :math:`\rho`.

    Example:
        >>> list(moving_averages(torch.tensor([0.0, 4.0, 8.0]), keep=0.5))
        [tensor(0.), tensor(2.), tensor(5.)]
    """
    return accumulate(frames, lambda average, frame: frame.lerp(average, keep))


def moving_average(step: Field, x: Tensor, steps: int, keep: float) -> Tensor:
    """The last of the :func:`moving_averages` of the :func:`states` of a run.

    Example:
        >>> moving_average(lambda x: x + 4, torch.zeros(1), steps=2, keep=0.5)
        tensor([5.])
    """
    return deque(moving_averages(states(step, x, steps), keep), maxlen=1)[0]
