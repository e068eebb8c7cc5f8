"""Noise schedules."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from eqflow_core.runtime import Values, as_data, as_floats

LEVELS = 100
Level = int | Tensor


@dataclass(frozen=True)
class Schedule:
    r"""The share :math:`\alpha` of signal variance left at each noise level.

    .. math:: x_\tau = \sqrt{\alpha}\, x_0 + \sqrt{1 - \alpha}\, \varepsilon,
        \qquad \varepsilon \sim \mathcal N(0, I)

    Example:
        >>> schedule = Schedule.cosine()
        >>> round(schedule.alpha(schedule.level(0.2)), 3)
        0.911
    """

    alphas: Tensor

    def __post_init__(self) -> None:
        object.__setattr__(self, "alphas", as_data(self.alphas, "alphas", "levels").cpu())

    @classmethod
    def cosine(cls) -> "Schedule":
        r""":math:`\alpha = (1 + \cos \pi\tau) / 2`, squeezed into [0.001, 0.999]. For points."""
        tau = torch.linspace(0, 1, LEVELS, dtype=torch.float64)
        return cls(0.001 + 0.998 * (1 + torch.cos(torch.pi * tau)) / 2)

    @classmethod
    def linear(cls) -> "Schedule":
        r"""DDPM's :math:`\alpha_t = \prod_{j \le t} (1 - \beta_j)`, with
        :math:`\beta` from 0.0001 to 0.1. For images."""
        return cls((1 - torch.linspace(1e-4, 0.1, LEVELS, dtype=torch.float64)).cumprod(0))

    def level(self, tau: float) -> int:
        r"""The last level at or before the diffusion time :math:`\tau`.

        Levels divide [0, 1] evenly, but on the :meth:`linear` schedule, as in the paper, level
        :math:`j` is at :math:`\tau = j / 100`.

        Example:
            >>> Schedule.linear().level(0.1), Schedule.cosine().level(0.1)
            (10, 9)
        """
        if not 0 <= tau <= 1:
            raise ValueError(f"tau is a diffusion time between 0 and 1, not {tau}.")
        if len(self.alphas) == LEVELS and self.alphas.double().allclose(self.linear().alphas):
            return min(int(round(tau * LEVELS, 6)), LEVELS - 1)
        return int(tau * (len(self.alphas) - 1))

    def alpha(self, level: int) -> float:
        r""":math:`\alpha` at one level."""
        return float(self._at(level)[..., 0])

    def scales(self, level: Level, x: Tensor) -> tuple[Tensor, Tensor]:
        r""":math:`\sqrt\alpha` and :math:`\sqrt{1 - \alpha}`, shaped to multiply ``x``.

        ``level`` is one level, or a tensor with one for each item of the batch.
        """
        _, signal, spread = self._at(level).to(x).view(-1, *[1] * (x.ndim - 1), 3).unbind(-1)
        return signal, spread

    def diffuse(self, clean: Values, noise: Values, level: Level) -> Tensor:
        r"""Mix clean samples :math:`x_0` with noise :math:`\varepsilon` into :math:`x_\tau`."""
        clean = as_floats(clean)
        signal, spread = self.scales(level, clean)
        return signal * clean + spread * as_floats(noise)

    @cached_property
    def _table(self) -> Tensor:
        return torch.stack([self.alphas, self.alphas.sqrt(), (1 - self.alphas).sqrt()], 1)

    def _at(self, level: Level) -> Tensor:
        try:
            return self._table[level.cpu() if isinstance(level, Tensor) else level]
        except IndexError:
            raise ValueError(
                f"A level is a whole number below {len(self.alphas)}, not {level}. "
                "For a diffusion time, use schedule.level(tau)."
            ) from None
