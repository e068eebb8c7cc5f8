"""The paper's measure of dynamics on images, as in its Table 2."""

import torch
from torch import Tensor

from eqflow_core.dynamics import ImageLangevin, moving_average
from eqflow_core.metrics.similarity import paired_cosine
from eqflow_core.runtime import Field, Values, as_data, generator, progress


def change_similarity(
    denoise: Field,
    alpha: float,
    starts: Values,
    true_changes: Values,
    kernel: Tensor | None = None,
    flow: Field | None = None,
    eta: float = 0.1,
    dt: float = 0.01,
    steps: int = 200,
    keep: float = 0.9,
    seed: int = 0,
) -> Tensor:
    r"""For each start, the absolute cosine between its true change and a recovered one, shape ``(n,)``.

    The recovered change is the moving average of the states of :class:`~eqflow_core.dynamics.ImageLangevin`
    after some of Heun's steps, less the start. As in the paper, each start keeps the better sign of the
    flow. So even a flow that means nothing scores above zero: compare with a ``kernel`` of zeros.

    Arguments:
        denoise: The estimate of the clean images, at the noise level whose share of signal is ``alpha``.
        starts: Clean images ``(n, c, h, w)``, in the denoiser's range.
        true_changes: What the true dynamics add to each in a short time, in the same units.
        kernel: :math:`K`. By default it is zero if there is a ``flow``, and otherwise a quarter turn of the
            first two channels, with unit norm.
        flow: A field such as a :class:`~eqflow_core.flow.GaussianFlow`.
        keep: The share of the moving average that is kept from one step to the next.

    Example:
        >>> x = torch.tensor([1.0, 0.0]).view(1, 2, 1, 1)
        >>> change_similarity(torch.zeros_like, 0.5, x, x.flip(1), eta=0, steps=2) > 0.99
        tensor([True])
    """
    starts = as_data(starts, "starts", "n, c, h, w")
    true_changes = as_data(true_changes, "true_changes", ", ".join(map(str, starts.shape)))
    if kernel is None:
        kernel = torch.zeros(starts.shape[1], starts.shape[1], 1, 1)
        if flow is None and len(kernel) < 2:
            raise ValueError("One channel cannot be turned. Give a skew kernel, from skew_kernel.")
        if flow is None:
            kernel[0, 1], kernel[1, 0] = -(0.5**0.5), 0.5**0.5

    def cosine(index: int, sign: int) -> Tensor:
        signed = None if flow is None else lambda x: sign * flow(x)
        sde, start = ImageLangevin(denoise, alpha, sign * kernel, eta, signed), starts[index, None]
        change = moving_average(sde.heun(dt, generator(seed, index)), start, steps, keep) - start
        return paired_cosine(change, true_changes[index, None].to(change))[0].abs()

    return torch.stack([max(cosine(n, 1), cosine(n, -1)) for n in progress(len(starts), "starts")])
