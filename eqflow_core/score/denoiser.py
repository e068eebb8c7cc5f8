"""A diffusion model, read as an estimate of the clean sample and hence of the score."""

from pathlib import Path
from typing import Self

import torch
from torch import Tensor, nn

from eqflow_core.files import read_tensors, write_tensors
from eqflow_core.names import require_known
from eqflow_core.runtime import Field, Values, as_floats, seeded
from eqflow_core.score.networks import CompactNet, LevelMLP, PeriodicUNet
from eqflow_core.score.schedule import Level, Schedule

_OURS = {"mlp": LevelMLP, "compact": CompactNet, "unet": PeriodicUNet}  # by their names in files


class Denoiser(nn.Module):
    r"""A network that predicts :math:`\varepsilon`, :math:`v` or :math:`x_0`, read as :math:`x_0`.

    .. math::
        \hat x_0 = \frac{x - \sqrt{1 - \alpha}\, \hat\varepsilon}{\sqrt\alpha}
                 = \sqrt\alpha\, x - \sqrt{1 - \alpha}\, \hat v, \qquad
        s(x) = \frac{\sqrt\alpha\, \hat x_0 - x}{1 - \alpha}

    Arguments:
        network: Maps noisy samples and their levels to a prediction of the same shape.
        schedule: Gives :math:`\alpha` at each level.
        prediction: ``"epsilon"``, ``"sample"`` for :math:`x_0` itself, or ``"v"`` or
            ``"v_prediction"`` for :math:`v = \sqrt\alpha\, \varepsilon - \sqrt{1 - \alpha}\, x_0`.
        clip: Keep :math:`\hat x_0` within [-1, 1], as for images. A number is another bound.
        only_level: The one level that the network was trained at, if so. Any other is refused.

    Samples are batches of any shape ``(n, ...)``, and so are estimates and scores.

    Example:
        >>> silent = lambda x, level: 0 * x  # sees no noise
        >>> Denoiser(silent, Schedule.cosine(), "epsilon").score(20)(torch.ones(1, 2)).abs() < 1e-5
        tensor([[True, True]])
    """

    def __init__(
        self,
        network: nn.Module,
        schedule: Schedule,
        prediction: str,
        clip: float = False,
        only_level: int | None = None,
    ) -> None:
        super().__init__()
        prediction = "v" if prediction == "v_prediction" else prediction
        require_known("prediction", prediction, ("epsilon", "v", "sample"))
        self.network, self.schedule = network, schedule
        self.prediction, self.clip, self.only_level = prediction, clip, only_level

    def forward(self, x: Values, level: Level) -> Tensor:
        r"""The estimate :math:`\hat x_0` of the clean sample behind ``x``."""
        x = as_floats(x)
        signal, spread = self.schedule.scales(level, x)
        output = self._predict(x, level)
        if self.prediction == "epsilon":
            clean = (x - spread * output) / signal
        elif self.prediction == "v":
            clean = signal * x - spread * output
        else:
            clean = output
        return clean.clamp(-float(self.clip), float(self.clip)) if self.clip else clean

    def _predict(self, x: Tensor, level: Level) -> Tensor:
        """The network's output, computed in its own precision and returned in that of ``x``."""
        if self.only_level is not None and (torch.as_tensor(level) != self.only_level).any():
            raise ValueError(
                f"This network knows only noise level {self.only_level}. Train it with all_levels=True."
            )
        precision = next(self.parameters(), x).dtype
        output = self.network(x.to(precision), torch.as_tensor(level, device=x.device))
        if not isinstance(output, Tensor) or output.shape != x.shape:
            raise ValueError(
                f"The network must return a tensor of its input's shape, {tuple(x.shape)}. "
                "For a model of diffusers, use from_diffusers."
            )
        return output.to(x.dtype)

    def score(self, level: int) -> Field:
        r"""The score :math:`x \mapsto \nabla \log p_\tau(x)` at one noise level."""
        alpha = self.schedule.alpha(level)
        return lambda x: (alpha**0.5 * self(x, level) - as_floats(x)) / (1 - alpha)

    def squared_error(
        self, clean: Values, level: Tensor, noise: Values, stain: Tensor | float = 0.0
    ) -> Tensor:
        """The training loss on a batch with standard normal ``noise``, entry by entry.

        A ``stain``, such as a smooth blotch, is added to the noisy samples and counts as noise.
        """
        clean = as_floats(clean)
        signal, spread = self.schedule.scales(level, clean)
        noise = as_floats(noise) + stain / spread
        targets = {"epsilon": noise, "v": signal * noise - spread * clean, "sample": clean}
        noisy = signal * clean + spread * noise
        return (self._predict(noisy, level) - targets[self.prediction]).square()

    def save(self, path: str | Path) -> None:
        """Write the weights, schedule, prediction and clipping to a safetensors file."""
        info: dict[str, object] = {"prediction": self.prediction, "clip": self.clip}
        info["only_level"] = self.only_level
        for name, kind in _OURS.items():
            if type(self.network) is kind:
                info |= {"network": name, "arguments": self.network.arguments}
        tensors = self.state_dict() | {"schedule.alphas": self.schedule.alphas}
        write_tensors(Path(path), "denoiser", tensors, info)

    @classmethod
    def load(cls, path: str | Path, network: nn.Module | None = None) -> Self:
        """Read what :meth:`save` wrote, frozen. Our networks are rebuilt, on the CPU.

        A file holds no code, so for any other pass a ``network`` of the same design to fill.
        """
        tensors, info = read_tensors(Path(path), "denoiser")
        schedule = Schedule(tensors.pop("schedule.alphas"))
        if network is None:
            if info.get("network") not in _OURS:
                raise ValueError(f"{path} holds a custom network. Pass one like it as network=.")
            with seeded():
                network = _OURS[info["network"]](*info["arguments"])
            network.to(next(iter(tensors.values())).dtype)
        denoiser = cls(network, schedule, info["prediction"], info["clip"], info.get("only_level"))
        try:
            denoiser.load_state_dict(tensors)
        except RuntimeError as error:
            raise ValueError(f"Pass a network like the one saved in {path}. {error}") from None
        return denoiser.eval().requires_grad_(False)
