"""A U-Net's weights, and their gradients, between torch's layouts and those of the compiled loops."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eqflow_companion.kernels.layer import add_unturned, arrange
from eqflow_companion.kernels.vector_code import LANES

_FORMS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "plain": np.ascontiguousarray,
    "kernel": lambda weight: arrange(np.ascontiguousarray(weight), False),
    "turned": lambda weight: arrange(np.ascontiguousarray(weight), True),
    "matrix": lambda weight: weight.reshape(len(weight), -1).T.copy(),
    "bias": lambda bias: np.pad(bias, (0, -len(bias) % LANES)) if len(bias) % LANES else bias,
}


class Forms:
    """The weights at one moment. Each layout is made once."""

    def __init__(self) -> None:
        self._made: dict[tuple[int, str], np.ndarray] = {}

    def __call__(self, weight: Any, name: str = "plain") -> np.ndarray:
        key = id(weight), name
        if key not in self._made:
            self._made[key] = _FORMS[name](weight.detach().numpy())
        return self._made[key]


def summed(weight: Tensor, parts: list[np.ndarray]) -> Tensor:
    """The gradient of a weight, from each image's as the loops leave it."""
    total = np.zeros(weight.shape, np.float32)
    for part in parts:
        if part.ndim == 4:
            add_unturned(part, total)
        else:
            total += part[: len(total)] if part.ndim == 1 else part.T.reshape(total.shape)
    return torch.from_numpy(total)
