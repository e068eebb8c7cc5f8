"""The score network for points in a few dimensions."""

import torch
from torch import Tensor, nn

from eqflow_core.runtime import as_floats
from eqflow_core.score.schedule import LEVELS

WIDTH = 64


class LevelMLP(nn.Module):
    """A ReLU network with two hidden layers that sees the point and its noise level."""

    def __init__(self, dim: int, skip: bool) -> None:
        super().__init__()
        self.skip, self.arguments = skip, (dim, skip)
        self.layers = nn.Sequential(
            nn.Linear(dim + 1, WIDTH),
            nn.ReLU(),
            nn.Linear(WIDTH, WIDTH),
            nn.ReLU(),
            nn.Linear(WIDTH, dim),
        )

    def forward(self, x: Tensor, level: Tensor) -> Tensor:
        x = as_floats(x, "x", f"..., {self.arguments[0]}")
        time = (4 * level.to(x) / LEVELS - 2).expand(x.shape[:-1])
        output = self.layers(torch.cat([x, time[..., None]], -1))
        return output + x if self.skip else output
