"""The learned velocity field, for many seeds at once."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from eqflow_core.runtime import Field, Values, as_floats, generator

WIDTH = 64
FREQUENCIES = (1.0, 2.0, 4.0, 8.0)
_EPSILON = 1e-5
_REMEMBERED_POINTS = 20_480  # the usual momentum of 0.1, at the paper's batch of 2,048


def value_at(field: Field, x: Tensor, name: str) -> Tensor:
    """A field that need only take points ``(n, d)``, at points ``(..., d)``."""
    rows = x.reshape(-1, x.shape[-1])
    value = as_floats(field(rows), f"The {name}'s output", f"{len(rows)}, {x.shape[-1]}")
    return value.to(x.dtype).reshape(x.shape)


def jacobian_rows(v: Tensor, x: Tensor, differentiable: bool) -> list[Tensor]:
    """The gradient in ``x`` of each component of ``v``, where no point depends on another."""
    return [
        torch.autograd.grad(component.sum(), x, retain_graph=True, create_graph=differentiable)[0]
        for component in v.unbind(-1)
    ]


class FlowNetwork(nn.Module):
    r"""A stack of independent networks :math:`v_\theta`, evaluated by batched matrix products.

    .. math::
        u(x) = f_\theta(x, \sin \omega x, \cos \omega x), \quad \omega \in \{1, 2, 4, 8\}, \qquad
        v_\theta(x) = \frac{u(x) - \mathbb E[u]}{\sqrt{\operatorname{Var}[u] + \epsilon}}

    :math:`f_\theta` has two hidden SiLU layers. The normalisation has no learned scale, so
    :math:`v = 0` is out of reach. Losses use the statistics of their batch, and calling the
    network uses the running averages.

    Arguments:
        dim: The dimension :math:`d`.
        seeds: One for each of the :math:`m` models. A model depends on no other in its stack.
        network: Your own :math:`u`, from ``(n, d)`` to ``(n, d)``, for a stack of one.
        width: That of the hidden layers of :math:`f_\theta`.

    A new stack is ready to train, on :func:`expected_loss` or :func:`hutchinson_loss`.

    Example:
        >>> FlowNetwork(dim=3, seeds=[0, 1])(torch.zeros(5, 3)).shape
        torch.Size([2, 5, 3])
    """

    mean: Tensor
    variance: Tensor
    batches: Tensor
    frequencies: Tensor

    def __init__(
        self, dim: int, seeds: Sequence[int], network: nn.Module | None = None, width: int = WIDTH
    ) -> None:
        super().__init__()
        if not len(seeds) or (network is not None and len(seeds) > 1):
            raise ValueError(f"Give one seed for each model, not {seeds}. A module is one model.")
        self.network = network
        self.register_buffer("mean", torch.zeros(len(seeds), 1, dim))
        self.register_buffer("variance", torch.ones(len(seeds), 1, dim))
        self.register_buffer("batches", torch.zeros(len(seeds), 1, 1))
        self.register_buffer("frequencies", torch.tensor(FREQUENCIES), persistent=False)
        if network is None:
            self._draw_weights(dim, seeds, width)
        elif any(isinstance(layer, nn.BatchNorm1d) for layer in network.modules()):
            raise ValueError("BatchNorm mixes points, which falsifies the divergence. Remove it.")
        self.to(next(self.parameters(), self.mean))

    def _draw_weights(self, dim: int, seeds: Sequence[int], width: int) -> None:
        if not (isinstance(width, int) and width > 0):
            raise ValueError(f"The width must be a positive whole number, not {width!r}.")
        rngs = [generator(seed, "flow weights") for seed in seeds]

        def initial(rows: int, columns: int, inputs: int) -> nn.Parameter:
            draws = torch.stack([torch.rand(rows, columns, generator=rng) for rng in rngs])
            return nn.Parameter((2 * draws - 1) / inputs**0.5)  # as nn.Linear

        features = dim * (1 + 2 * len(FREQUENCIES))
        self.w1, self.b1 = initial(features, width, features), initial(1, width, features)
        self.w2, self.b2 = initial(width, width, width), initial(1, width, width)
        self.w3, self.b3 = initial(dim, width, width), initial(1, dim, width)

    @classmethod
    def from_state(cls, *states: Mapping[str, Tensor]) -> "FlowNetwork":
        """Rebuild a frozen stack from the ``state_dict`` of one, or join several."""
        if any("w1" not in state for state in states):
            raise ValueError("For your own module, use FlowNetwork(dim, [0], it).load_state_dict.")
        joined = {name: torch.cat([state[name] for state in states]) for name in states[0]}
        models, _, dim = joined["mean"].shape
        network = cls(dim, range(models), width=joined["w2"].shape[-1])
        network.load_state_dict(joined)
        return network.to(joined["mean"].device).eval().requires_grad_(False)

    def __len__(self) -> int:
        return len(self.mean)

    def select(self, models: slice) -> "FlowNetwork":
        """A copy with some of the models."""
        return self.from_state({name: value[models] for name, value in self.state_dict().items()})

    def forward(self, x: Values) -> Tensor:
        """Velocities ``(m, n, d)`` at shared points ``(n, d)`` or each model's ``(m, n, d)``."""
        mean = self.mean
        x = as_floats(x, "x", f"..., n, {mean.shape[-1]}")
        raw = self.raw(x.to(mean.dtype).expand(mean.shape[0], -1, -1))
        return ((raw - mean) * (self.variance + _EPSILON).rsqrt()).to(x.dtype)

    def raw(self, x: Tensor) -> Tensor:
        """The output :math:`u` before normalisation, at points ``(m, n, d)``."""
        if self.network is not None:
            return value_at(self.network, x, "network")
        phase = x[..., None] * self.frequencies
        features = torch.cat([x[..., None], phase.sin(), phase.cos()], -1).flatten(2)
        in_place = not torch.is_grad_enabled()
        hidden = silu(torch.baddbmm(self.b1, features, self.w1), in_place)
        hidden = silu(torch.baddbmm(self.b2, hidden, self.w2), in_place)
        return torch.baddbmm(self.b3, hidden, self.w3.mT)

    def raw_with_jacobian(self, x: Tensor) -> tuple[Tensor, Tensor]:
        r""":math:`u` and :math:`\partial u_i / \partial x_j`, shape ``(m, n, d, d)``.

        Our own layers carry the :math:`d` derivatives forward beside the values.
        """
        if self.network is not None:
            with torch.enable_grad():
                raw = self.raw(x := x.detach().requires_grad_())
                return raw, torch.stack(jacobian_rows(raw, x, differentiable=True), -2)
        m, n, d = x.shape
        phase = x[..., None] * self.frequencies
        sin, cos = phase.sin(), phase.cos()
        features = torch.cat([x[..., None], sin, cos], -1).flatten(2)
        slopes = torch.cat(
            [torch.ones_like(x)[..., None], self.frequencies * cos, -self.frequencies * sin], -1
        )
        # Each coordinate moves only its own features, and so meets only its own rows of w1.
        tangent = slopes.transpose(1, 2) @ self.w1.view(m, d, -1, self.w2.shape[-1])
        hidden, slope = _SiluWithSlope.apply(torch.baddbmm(self.b1, features, self.w1))
        tangent = (tangent * slope[:, None]).flatten(1, 2) @ self.w2
        hidden, slope = _SiluWithSlope.apply(torch.baddbmm(self.b2, hidden, self.w2))
        tangent = (tangent.view(m, d, n, self.w2.shape[-1]) * slope[:, None]).flatten(1, 2)
        jacobian = (tangent @ self.w3.mT).view(m, d, n, d).permute(0, 2, 3, 1)
        return torch.baddbmm(self.b3, hidden, self.w3.mT), jacobian

    def normalise(self, raw: Tensor) -> tuple[Tensor, Tensor]:
        """Normalise by the batch, and return the velocities and the factor that scaled them.

        In training mode this also updates the running averages.
        """
        mean = raw.mean(1, keepdim=True)
        centred = raw - mean
        variance = centred.square().mean(1, keepdim=True)
        if self.training:
            self.batches += 1
            # Forget quickly at first, when the weights still change fast.
            momentum = (4 / (self.batches + 3)).clamp(min(1, raw.shape[1] / _REMEMBERED_POINTS))
            self.mean.lerp_(mean.detach(), momentum)
            self.variance.lerp_(variance.detach(), momentum)
        scale = (variance + _EPSILON).rsqrt()
        return centred * scale, scale


class _SiluWithSlope(torch.autograd.Function):
    """SiLU and its derivative, with a backward pass that makes few trips through memory."""

    @staticmethod
    def forward(ctx: Any, h: Tensor) -> tuple[Tensor, Tensor]:
        gate = h.sigmoid()
        value = h * gate
        slope = torch.lerp(value, value.new_ones(()), gate)
        ctx.save_for_backward(gate, slope)
        return value, slope

    @staticmethod
    def backward(ctx: Any, of_value: Tensor, of_slope: Tensor) -> Tensor:
        gate, slope = ctx.saved_tensors
        # With g the sigmoid, silu'' = g + silu' (1 - 2 g).
        curvature = (gate + slope).addcmul_(gate, slope, value=-2)
        return curvature.mul_(of_slope).addcmul_(of_value, slope)
