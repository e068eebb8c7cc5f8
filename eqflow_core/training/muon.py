"""An optimiser that trains small convolutional networks in far fewer steps than Adam."""

from collections import defaultdict
from collections.abc import Iterable
from typing import cast

import torch
from torch import Tensor

_MOMENTUM, _WEIGHT_DECAY = 0.9, 0.02


class Muon(torch.optim.Optimizer):
    """Nesterov momentum, with each kernel's update made nearly orthogonal (Jordan et al., 2024).

    torch's own takes only matrices, and works in bfloat16, which many CPUs merely emulate.
    """

    def __init__(self, kernels: Iterable[Tensor], lr: float) -> None:
        super().__init__(kernels, {"lr": lr})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        alike = defaultdict(list)  # one batched product serves all kernels of a shape
        for kernel in (kernel for kernel in group["params"] if kernel.grad is not None):
            alike[kernel.shape].append(kernel)
        for kernels in alike.values():
            updates = torch.stack([self._update(kernel).flatten(1) for kernel in kernels])
            for kernel, direction in zip(kernels, orthogonalise(updates), strict=True):
                kernel.mul_(1 - group["lr"] * _WEIGHT_DECAY)
                kernel.sub_(direction.view(kernel.shape), alpha=group["lr"])

    def _update(self, kernel: Tensor) -> Tensor:
        state, grad = self.state[kernel], cast(Tensor, kernel.grad)
        if "momentum" not in state:
            state["momentum"] = torch.zeros_like(kernel)
        return grad.lerp(state["momentum"].lerp_(grad, 1 - _MOMENTUM), _MOMENTUM)


def orthogonalise(matrix: Tensor) -> Tensor:
    """Push all singular values towards one, by four Newton-Schulz steps.

    Each multiplies by a polynomial in the Gram matrix, so only the first and last need the long rows.
    """
    x = matrix.reshape(-1, *matrix.shape[-2:])
    gram, identity = x @ x.mT, torch.eye(x.shape[1], dtype=x.dtype, device=x.device)
    size = x.norm(dim=(1, 2), keepdim=True) + 1e-12
    gram, product = gram / size**2, identity / size
    for left in reversed(range(4)):
        factor = torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        factor.add_(identity, alpha=3.4445)
        product = factor @ product
        gram = factor @ gram @ factor if left else gram
    return (product @ x).view(matrix.shape)
