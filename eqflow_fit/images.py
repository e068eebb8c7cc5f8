"""``fit`` for a stack of still images: reaction-diffusion equations, and when to believe them."""

from typing import Any

import torch
from torch import Tensor, nn

from eqflow_fit.methods import criteria
from eqflow_fit.methods.equations.images import local_field, local_labels, recover_local
from eqflow_fit.summary import EITHER_WAY, Summary, equations_as_data, verdict_as_data

_MOST_CHANNELS, _SMALLEST_SIDE = 4, 16


class LocalEquations(nn.Module):
    """The same rates at every pixel, for images ``(n, c, h, w)``."""

    table: Tensor

    def __init__(self, dim: int, periodic: bool) -> None:
        super().__init__()
        self._periodic = periodic
        self.register_buffer("table", torch.zeros(dim, len(local_labels("c" * dim))).double())

    def forward(self, images: Tensor) -> Tensor:
        parts = [local_field(self.table, part, self._periodic) for part in images.split(8)]
        return torch.cat(parts)


def require_images(images: Tensor, most_channels: int) -> None:
    """Refuse a stack that is too small, or whose channels seem to be last."""
    if images.shape[1] > most_channels or min(images.shape[2:]) < _SMALLEST_SIDE:
        raise ValueError(
            f"Images need the shape (n, channels, height, width), with at most {most_channels} "
            f"channels and sides of {_SMALLEST_SIDE} or more, not {tuple(images.shape)}. If the "
            "channels are last, pass x.transpose(0, 3, 1, 2)."
        )


def wraps_round(images: Tensor) -> bool:
    """Whether opposite edges differ no more than neighbouring lines do, as on a torus."""
    few = images[:16]
    seams = [(few - few.roll(1, axis)).square().mean((0, 1, 5 - axis)) for axis in (2, 3)]
    return all(seam[0] < 4 * seam[1:].mean() for seam in seams)


def fit_images(
    images: Tensor, names: list[str], seed: int, reverse: bool, progress: bool
) -> tuple[LocalEquations, dict[str, Any], Summary]:
    """The field, its arguments and a summary."""
    require_images(images, _MOST_CHANNELS)
    count, channels, *sides = images.shape
    periodic = wraps_round(images)
    margin = 0 if periodic else min(12, min(sides) // 4)
    found = recover_local(images, seed, "equations" if progress else None, margin)

    diffusion = found.coefficients.value[:, -channels:].diagonal()
    sign = (-1 if diffusion.sum() < 0 else 1) * (-1 if reverse else 1)
    field = LocalEquations(channels, periodic)
    field.table = found.coefficients.value
    faults = {
        criteria.IMAGE_COUNT: count >= criteria.IMAGE_COUNT.limit,
        criteria.IMAGES_STATIONARY: found.misfit <= criteria.IMAGES_STATIONARY.limit,
        criteria.SAME_LOCAL_EQUATIONS: found.agreement >= criteria.SAME_LOCAL_EQUATIONS.limit,
        criteria.DIFFUSES: bool((diffusion * diffusion.sum() > criteria.DIFFUSES.limit).all()),
    }
    note = f"{EITHER_WAY} The direction shown is the one in which diffusion smooths the images."
    note += " It was then reversed, as you asked." * reverse
    verdict = "well" if faults[criteria.IMAGES_STATIONARY] else "poorly"
    summary = {
        "method": "equations",
        "reason": "The snapshots are images, so the equations are the same at every pixel.",
        **verdict_as_data(criteria.failed(faults)),
        "equations": equations_as_data(names, local_labels(names), found.coefficients.times(sign)),
        "preservation": {"verdict": verdict, "leak": None, "chance": None, "held_out_rows": count},
        "direction": {"sign": sign, "source": "convention", "reversed": reverse, "note": note},
        "evidence": {name: value for name, value in vars(found).items() if name != "coefficients"},
        "notices": [
            f"The images do not wrap round, so {margin} pixels at each edge were not tested."
        ]
        * (not periodic),
    }
    return field, {"periodic": periodic}, summary
