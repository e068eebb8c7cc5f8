"""How far a field is from preserving a distribution."""

import torch
from torch import Tensor

from eqflow_core.flow.network import FlowNetwork
from eqflow_core.runtime import Field


def residual(flow: Field, score: Field, x: Tensor) -> Tensor:
    r"""The stationarity residual of any flow at points ``(..., d)``, with the exact divergence.

    .. math:: r(x) = \nabla \cdot v(x) + v(x) \cdot s(x)

    Example:
        >>> residual(lambda x: x, lambda x: -x, torch.zeros(1, 3))
        tensor([3.])
    """
    with torch.enable_grad():
        x = x.detach().requires_grad_()
        v = flow(x)
        if v.shape != x.shape:
            raise ValueError(
                f"The flow maps shape {tuple(x.shape)} to {tuple(v.shape)}. "
                "Give a stack of m models its points as (m, n, d)."
            )
        diagonal = [
            torch.autograd.grad(v[..., i].sum(), x, retain_graph=True)[0][..., i]
            for i in range(x.shape[-1])
        ]
    return torch.stack(diagonal).sum(0) + (v.detach() * score(x.detach())).sum(-1)


def hutchinson_loss(network: FlowNetwork, x: Tensor, score: Tensor, probes: Tensor) -> Tensor:
    r"""The loss of Algorithm 1, one value for each model.

    .. math:: \mathcal L = \Big[ \frac1k \sum_{j=1}^k z_j^\top \nabla_x (z_j^\top v)
        + v \cdot s \Big]^2

    Arguments:
        network: The :math:`m` flows.
        x: A batch for each model, shape ``(m, n, d)``.
        score: :math:`s` at those points.
        probes: Standard normal vectors :math:`z_j`, shape ``(k, m, n, d)``.

    Example:
        >>> x = torch.linspace(-1, 1, 32).view(2, 8, 2)
        >>> hutchinson_loss(FlowNetwork(2, [0, 1]), x, -x, torch.randn(10, 2, 8, 2)).shape
        torch.Size([2])
    """
    with torch.enable_grad():
        x = x.detach().requires_grad_()
        raw = network.raw(x)
        v, scale = network.normalise(raw)
        # Differentiating raw holds the batch statistics fixed in x, but not in the weights.
        estimates = [
            (torch.autograd.grad(raw, x, z * scale, create_graph=True)[0] * z).sum(-1)
            for z in probes
        ]
    return (torch.stack(estimates).mean(0) + (v * score).sum(-1)).square().mean(-1)


def expected_loss(network: FlowNetwork, x: Tensor, score: Tensor, k: float) -> Tensor:
    r"""The mean of :func:`hutchinson_loss` over its ``k`` probes, from the Jacobian :math:`J`.

    .. math:: \mathbb E_z \mathcal L = (\operatorname{tr} J + v \cdot s)^2
        + \frac2k \Big\| \frac{J + J^\top}{2} \Big\|_F^2

    The second term penalises strain. It vanishes for ``k = math.inf``.

    ``x`` and ``score`` have shape ``(m, n, d)``, and the result has a value for each model.

    Example:
        >>> network, x = FlowNetwork(2, [0]), torch.linspace(-1, 1, 16).view(1, 8, 2)
        >>> expected_loss(network, x, -x, k=1) > expected_loss(network, x, -x, k=10)
        tensor([True])
    """
    raw, raw_jacobian = network.raw_with_jacobian(x)
    v, scale = network.normalise(raw)
    jacobian = raw_jacobian * scale[..., None]
    divergence = jacobian.diagonal(dim1=-2, dim2=-1).sum(-1)
    strain = (jacobian + jacobian.mT).square().sum((-2, -1)) / 4
    return ((divergence + (v * score).sum(-1)).square() + 2 / k * strain).mean(-1)
