"""The irreversible Langevin SDE on periodic images."""

import math
from dataclasses import dataclass
from itertools import count, filterfalse
from typing import Literal

import torch
from torch import Tensor

from eqflow_core.dynamics.solvers import check_langevin, heun
from eqflow_core.flow import convolve, skew_kernel
from eqflow_core.names import require_known
from eqflow_core.runtime import Field, Values, as_data, as_floats, noise_like

# With no Langevin term any dt makes noise grow, so it may double in this many steps.
_PATIENCE = 1_000


@dataclass(frozen=True)
class ImageLangevin:
    r"""Training-free dynamics for batches of images, shape ``(n, c, h, w)``.

    .. math:: dx = (K + \eta)\, s(x)\, dt + \sqrt{2 \eta}\, dW, \qquad
        s(x) = \frac{\sqrt\alpha\, \hat x_0(x) - x}{1 - \alpha}

    Arguments:
        denoise: The estimate :math:`\hat x_0` of the clean image.
        alpha: The share :math:`\alpha` of signal variance at its noise level.
        kernel: :math:`K`, shape ``(c, c, 2r + 1, 2r + 1)``. A skew one preserves :math:`p_\tau`.
        eta: The strength :math:`\eta` of the pull towards the data, and of the noise.
        flow: A field :math:`u`, such as a :class:`~eqflow_core.flow.GaussianFlow`. If given,
            :math:`u(\hat x_0)` joins the drift, and :math:`p_\tau` is no longer preserved exactly.

    Example:
        >>> turn = torch.tensor([[0.0, -1.0], [1.0, 0.0]])[..., None, None]
        >>> sde = ImageLangevin(torch.zeros_like, alpha=0.5, kernel=turn, eta=0.0)
        >>> sde.drift(torch.tensor([1.0, 2.0]).view(1, 2, 1, 1)).flatten()
        tensor([ 4., -2.])
    """

    denoise: Field
    alpha: float
    kernel: Tensor
    eta: float
    flow: Field | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "kernel", as_data(self.kernel, "kernel", "c, c, k, k"))

    def score(self, x: Values) -> Tensor:
        """The score :math:`s(x)`."""
        x = as_floats(x)
        return (self.alpha**0.5 * self.denoise(x) - x) / (1 - self.alpha)

    def drift(self, x: Values) -> Tensor:
        r""":math:`(K + \eta)\, s(x)` and any ``flow``, from one call of the denoiser."""
        x = as_floats(x)
        clean = self.denoise(x)
        score = (self.alpha**0.5 * clean - x) / (1 - self.alpha)
        drift = convolve(self.kernel, score) + self.eta * score
        return drift if self.flow is None else drift + self.flow(clean)

    def step(
        self, stepping: Literal["exponential", "heun"], dt: float, rng: torch.Generator
    ) -> Field:
        """The step of that name."""
        require_known("stepping", stepping, ("exponential", "heun"))
        return self.heun(dt, rng) if stepping == "heun" else self.exponential(dt, rng)

    def heun(self, dt: float, rng: torch.Generator) -> Field:
        """The paper's step, which calls the denoiser twice.

        Raises:
            ValueError: If ``dt`` is so long that the step itself would blow up the noise.
        """
        check_langevin(self.eta, dt)
        # The denoiser ignores most of the noise, which therefore decays at these rates.
        symbol = self._symbol(torch.empty(1, len(self.kernel), 16, 16, dtype=torch.float64))
        rates = (torch.linalg.eigvals(symbol) + self.eta) / (1 - self.alpha)

        def doubles(dt: float) -> bool:
            stepped = (1 - rates * dt + (rates * dt) ** 2 / 2).abs()
            exact = (-rates.real * dt).exp()
            return bool((stepped / exact.clamp(min=1)).max() > 2 ** (1 / _PATIENCE))

        if doubles(dt):
            shorter = (float(f"{dt * 0.9**n:.2g}") for n in count(1))
            raise ValueError(
                f"Heun's step of {dt:g} is unstable with this kernel and noise level. Use a dt of at "
                f"most {next(filterfalse(doubles, shorter))}, or the exponential step."
            )
        return heun(self.drift, self.eta, dt, rng)

    def exponential(self, dt: float, rng: torch.Generator) -> Field:
        r"""A step with one call of the denoiser, stable on a Gaussian for any ``dt``.

        With the target :math:`m = \sqrt\alpha\, \hat x_0` held fixed the SDE is linear, and has
        the exact solution

        .. math:: x' = m + e^{-(K + \eta) h} (x - m) + \sigma \varepsilon

        where :math:`h = \Delta t / (1 - \alpha)` and
        :math:`\sigma^2 = (1 - \alpha)(1 - e^{-2 \eta h})`.
        Holding :math:`m` at its value extrapolated to the middle of the step,
        :math:`\tfrac32 m_n - \tfrac12 m_{n-1}`, makes this second order. The step remembers
        :math:`m_{n-1}`, so make a new one for each run.
        """
        check_langevin(self.eta, dt)
        if not torch.allclose(self.kernel, skew_kernel(self.kernel)):
            raise ValueError("The exponential step needs a skew kernel. Use heun for any other.")
        h = dt / (1 - self.alpha)
        spread = math.sqrt((1 - self.alpha) * -math.expm1(-2 * self.eta * h))
        memory: dict[str, Tensor] = {}

        def step(x: Values) -> Tensor:
            x = as_floats(x, "For this kernel, x", f"n, {len(self.kernel)}, h, w")
            target = self.alpha**0.5 * self.denoise(x)
            if not memory:
                memory.update(target=target.clone(), decay=self._decay(h, x))
            held, memory["target"] = memory["target"].lerp_(target, 1.5), target
            half_push = 0 if self.flow is None else dt / 2 * self.flow(held / self.alpha**0.5)
            moved = _apply(memory["decay"], x - held + half_push).add_(held + half_push)
            return moved.add_(noise_like(x, rng), alpha=spread)

        return step

    def _decay(self, h: float, x: Tensor) -> Tensor:
        r""":math:`e^{-(K + \eta) h}` as a matrix over channels, for each Fourier mode if need be."""
        if self.kernel.shape[-1] == 1:
            rotation = torch.linalg.matrix_exp(-h * self.kernel[..., 0, 0]).to(x)
        else:
            rotation = (-h * self._symbol(x)).contiguous().matrix_exp().permute(2, 3, 0, 1)
        return math.exp(-self.eta * h) * rotation.contiguous()

    def _symbol(self, x: Tensor) -> Tensor:
        """K as a matrix over channels, for each Fourier mode of images like ``x``."""
        channels = x.shape[1]
        impulses = x.new_zeros(channels, *x.shape[1:])
        impulses[range(channels), range(channels), 0, 0] = 1
        return torch.fft.rfft2(convolve(self.kernel, impulses)).permute(2, 3, 1, 0)


def _apply(decay: Tensor, x: Tensor) -> Tensor:
    if decay.ndim == 2:
        return (decay @ x.flatten(2)).view(x.shape)
    return torch.fft.irfft2((decay * torch.fft.rfft2(x)[:, None]).sum(2), x.shape[-2:])
