"""The one stepping loop, and two ways to keep what it yields."""

import cmath
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import accumulate, islice

import torch
from torch import Tensor

from eqflow_core.runtime import Field, Values, as_floats, as_tensor, keep_freed_memory, progress


def _is_finite(x: Tensor) -> bool:
    """A finite sum proves it quickly. Only one that overflows needs the entries looked at."""
    return cmath.isfinite(x.sum().item()) or bool(x.isfinite().all())


@torch.no_grad()
def states(
    step: Field, x: Values, steps: int, label: str | None = None, finite: bool = True
) -> Iterator[Tensor]:
    """Yield ``x``, and then the state after each of ``steps`` applications of ``step``.

    Raises:
        FloatingPointError: As soon as a state is not finite, unless ``finite`` is false.

    Example:
        >>> [float(x) for x in states(lambda x: 2 * x, torch.tensor(1.0), steps=3)]
        [1.0, 2.0, 4.0, 8.0]
    """
    x = as_tensor(x)
    if finite and not _is_finite(x):
        raise ValueError("The start has NaN or infinity. Drop or fill those values.")
    keep_freed_memory()
    yield x
    for done in progress(steps, label):
        x = step(x)
        if finite and not _is_finite(x):
            raise FloatingPointError(
                f"The state is not finite by step {done + 1}. Use a smaller step, or a weaker flow."
            )
        yield x


def record(step: Field, x: Values, steps: int, every: int = 1, label: str | None = None) -> Tensor:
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
    x = as_tensor(x)
    frames = x.new_empty((1 + steps // every, *x.shape))
    slots = iter(range(len(frames)))
    for state in islice(states(step, x, steps - steps % every, label), 0, None, every):
        if state.numel() != x.numel():
            raise ValueError(
                f"A step maps shape {tuple(x.shape)} to {tuple(state.shape)}, and must keep it. "
                "Give a stack of m flows its starts as (m, n, d)."
            )
        if state.is_floating_point() and not frames.is_floating_point():
            frames = frames.to(torch.promote_types(x.dtype, state.dtype))
        frames[next(slots)] = state
        del state  # or it would stay in memory until the next frame
    return frames


def moving_averages(frames: Iterable[Values], keep: float) -> Iterator[Tensor]:
    r"""The exponential moving average after each frame, :math:`a' = \rho\, a + (1 - \rho)\, x'`.

    It starts at the first frame, and ``keep`` is :math:`\rho`.

    Example:
        >>> list(moving_averages(torch.tensor([0.0, 4.0, 8.0]), keep=0.5))
        [tensor(0.), tensor(2.), tensor(5.)]
    """
    return accumulate(map(as_floats, frames), lambda mean, frame: frame.lerp(mean.to(frame), keep))


def moving_average(step: Field, x: Values, steps: int, keep: float) -> Tensor:
    """The last of the :func:`moving_averages` of the :func:`states` of a run.

    Example:
        >>> moving_average(lambda x: x + 4, torch.zeros(1), steps=2, keep=0.5)
        tensor([5.])
    """
    return deque(moving_averages(states(step, x, steps), keep), maxlen=1)[0]
