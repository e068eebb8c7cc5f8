"""How far a field is from preserving a distribution."""

from typing import Any

import torch
from torch import Tensor

from eqflow_core.flow.network import FlowNetwork, jacobian_rows, value_at
from eqflow_core.runtime import Field, Values, as_data, as_floats


def residual(flow: Field, score: Field, x: Values) -> Tensor:
    r"""The stationarity residual of any flow at points ``(..., d)``, with the exact divergence.

    .. math:: r(x) = \nabla \cdot v(x) + v(x) \cdot s(x)

    It is differentiable in ``x`` and in the weights of the flow, if they require gradients.

    Example:
        >>> residual(lambda x: x, lambda x: -x, torch.zeros(1, 3))
        tensor([3.])
    """
    x, recording = as_data(x, "x", "..., d"), torch.is_grad_enabled()
    with torch.enable_grad():
        tracked = x if x.requires_grad else x.detach().requires_grad_()
        v = flow(tracked)
        if v.shape != x.shape:
            raise ValueError(
                f"The flow maps shape {tuple(x.shape)} to {tuple(v.shape)}. "
                "Give a stack of m models its points as (m, n, d)."
            )
        divergence = _divergence(v, tracked, differentiable=False)
    if recording and (x.requires_grad or _has_weights(v, tracked)):
        # A recorded derivative rounds differently, so it lends its gradient and not its value.
        recorded = _divergence(v, tracked, differentiable=True)
        divergence = divergence + (recorded - recorded.detach())
    else:
        v = v.detach()
    return divergence + (v * value_at(score, x, "score")).sum(-1)


def _divergence(v: Tensor, x: Tensor, differentiable: bool) -> Tensor:
    rows = jacobian_rows(v, x, differentiable)
    return torch.stack([row[..., i] for i, row in enumerate(rows)]).sum(0)


def _has_weights(v: Tensor, x: Tensor) -> bool:
    """Whether gradients of ``v`` reach anything but ``x``. A plain callable cannot be asked."""
    nodes: set[Any] = {v.grad_fn}
    seen: set[Any] = {None}
    while nodes := nodes - seen:
        seen |= nodes
        nodes = {source for node in nodes for source, _ in node.next_functions}
    return any(getattr(node, "variable", x) is not x for node in seen)


def _batch(network: FlowNetwork, x: Values, *others: Values) -> list[Tensor]:
    """Points ``(m, n, d)`` and vectors at them, in the network's precision."""
    models, _, dim = network.mean.shape
    x = as_floats(x, "x", f"{models}, n, {dim}").to(network.mean.dtype)
    shape = f"..., {x.shape[1]}, {dim}"
    return [x, *(as_floats(each, "Scores and probes", shape).to(x.dtype) for each in others)]


def hutchinson_loss(network: FlowNetwork, x: Values, score: Values, probes: Values) -> Tensor:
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
    x, score, probes = _batch(network, x, score, probes)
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


def expected_loss(network: FlowNetwork, x: Values, score: Values, k: float) -> Tensor:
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
    x, score = _batch(network, x, score)
    raw, raw_jacobian = network.raw_with_jacobian(x)
    v, scale = network.normalise(raw)
    jacobian = raw_jacobian * scale[..., None]
    divergence = jacobian.diagonal(dim1=-2, dim2=-1).sum(-1)
    strain = (jacobian + jacobian.mT).square().sum((-2, -1)) / 4
    return ((divergence + (v * score).sum(-1)).square() + 2 / k * strain).mean(-1)
