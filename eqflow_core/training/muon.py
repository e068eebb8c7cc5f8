"""An optimiser that trains small convolutional networks in far fewer steps than Adam."""

from collections.abc import Iterable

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
        for kernel in (kernel for kernel in group["params"] if kernel.grad is not None):
            momentum = self.state[kernel].setdefault("momentum", torch.zeros_like(kernel))
            update = kernel.grad.lerp(momentum.lerp_(kernel.grad, 1 - _MOMENTUM), _MOMENTUM)
            rows = kernel.mul_(1 - group["lr"] * _WEIGHT_DECAY).permute(0, 2, 3, 1)
            direction = orthogonalise(update.permute(0, 2, 3, 1).flatten(1))
            rows.sub_(direction.view(rows.shape), alpha=group["lr"])


def orthogonalise(matrix: Tensor) -> Tensor:
    """Push all singular values towards one, by four Newton-Schulz steps."""
    x = matrix / (matrix.norm() + 1e-12)
    for _ in range(4):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445)
    return x
