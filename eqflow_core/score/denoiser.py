"""A diffusion model, read as an estimate of the clean sample and hence of the score."""

import torch
from torch import Tensor, nn

from eqflow_core.names import require_known
from eqflow_core.runtime import Field
from eqflow_core.score.schedule import Level, Schedule


class Denoiser(nn.Module):
    r"""A network that predicts :math:`\varepsilon`, :math:`v` or :math:`x_0`, read as :math:`x_0`.

    .. math::
        \hat x_0 = \frac{x - \sqrt{1 - \alpha}\, \hat\varepsilon}{\sqrt\alpha}
                 = \sqrt\alpha\, x - \sqrt{1 - \alpha}\, \hat v, \qquad
        s(x) = \frac{\sqrt\alpha\, \hat x_0 - x}{1 - \alpha}

    Arguments:
        network: Maps noisy samples and their levels to a prediction of the same shape.
        schedule: Gives :math:`\alpha` at each level.
        prediction: ``"epsilon"``, ``"sample"`` for :math:`x_0` itself, or ``"v"`` for
            :math:`v = \sqrt\alpha\, \varepsilon - \sqrt{1 - \alpha}\, x_0`.
        clip: Keep :math:`\hat x_0` within [-1, 1], as for images.

    Samples are batches of any shape ``(n, ...)``, and so are estimates and scores.

    Example:
        >>> silent = lambda x, level: 0 * x  # sees no noise
        >>> Denoiser(silent, Schedule.cosine(), "epsilon").score(20)(torch.ones(1, 2)).abs() < 1e-5
        tensor([[True, True]])
    """

    def __init__(
        self, network: nn.Module, schedule: Schedule, prediction: str, clip: bool = False
    ) -> None:
        super().__init__()
        require_known("prediction", prediction, ("epsilon", "v", "sample"))
        self.network, self.schedule = network, schedule
        self.prediction, self.clip = prediction, clip

    def forward(self, x: Tensor, level: Level) -> Tensor:
        r"""The estimate :math:`\hat x_0` of the clean sample behind ``x``."""
        signal, spread = self.schedule.scales(level, x)
        output = self.network(x, torch.as_tensor(level, device=x.device))
        if self.prediction == "epsilon":
            clean = (x - spread * output) / signal
        elif self.prediction == "v":
            clean = signal * x - spread * output
        else:
            clean = output
        return clean.clamp(-1, 1) if self.clip else clean

    def score(self, level: int) -> Field:
        r"""The score :math:`x \mapsto \nabla \log p_\tau(x)` at one noise level."""
        alpha = self.schedule.alpha(level)
        return lambda x: (alpha**0.5 * self(x, level) - x) / (1 - alpha)

    def squared_error(
        self, clean: Tensor, level: Tensor, noise: Tensor, stain: Tensor | float = 0.0
    ) -> Tensor:
        """The training loss on a batch with standard normal ``noise``, entry by entry.

        A ``stain``, such as a smooth blotch, is added to the noisy samples and counts as noise.
        """
        signal, spread = self.schedule.scales(level, clean)
        noise = noise + stain / spread
        targets = {"epsilon": noise, "v": signal * noise - spread * clean, "sample": clean}
        noisy = self.schedule.diffuse(clean, noise, level)
        return (self.network(noisy, level.to(clean.device)) - targets[self.prediction]).square()
