"""Repeat a step and keep some of the states."""

from collections.abc import Callable

import torch
from torch import Tensor

from eqflow_core._runtime import keep_freed_memory, progress


@torch.no_grad()
def record(
    step: Callable[[Tensor], Tensor],
    x: Tensor,
    steps: int,
    every: int = 1,
    label: str | None = None,
) -> Tensor:
    """Apply ``step`` repeatedly, keeping the start and every ``every``-th state and no others.

    Returns:
        The frames, shape ``(1 + steps // every, *x.shape)``.

    Raises:
        FloatingPointError: If a kept state is not finite.

    Example:
        >>> record(lambda x: 2 * x, torch.tensor(1), steps=4, every=2)
        tensor([ 1,  4, 16])
    """
    if steps < 0 or every < 1:
        raise ValueError(f"Need steps >= 0 and every >= 1, not steps={steps} and every={every}.")
    keep_freed_memory()
    frames = x.new_empty((1 + steps // every, *x.shape))
    frames[0] = x
    for done in progress(steps - steps % every, label):
        x = step(x)
        if (done + 1) % every == 0:
            frames[(done + 1) // every] = _finite(x, done + 1)
    return frames


@torch.no_grad()
def moving_average(step: Callable[[Tensor], Tensor], x: Tensor, steps: int, keep: float) -> Tensor:
    r"""The exponential moving average of the states, :math:`a' = \rho\, a + (1 - \rho)\, x'`.

    It starts at ``x``, and ``keep`` is :math:`\rho`.

    Example:
        >>> moving_average(lambda x: x + 4, torch.zeros(1), steps=2, keep=0.5)
        tensor([5.])
    """
    keep_freed_memory()
    average = x
    for _ in range(steps):
        x = step(x)
        average = x.lerp(average, keep)
    return _finite(average, steps)


def _finite(x: Tensor, steps: int) -> Tensor:
    if not x.isfinite().all():
        raise FloatingPointError(f"The state is not finite by step {steps}. Use a smaller step.")
    return x
