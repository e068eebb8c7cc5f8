"""Names and numbers, as the pages write them."""

import math

from torch import Tensor

_TITLES = {
    "training_free": "Training-free",
    "two_gaussians": "Two Gaussians",
    "random_k": "Random K",
    "reweight": "Random Re-weight",
    "blue_red_dots": "Blue-red dots",
    "unet": "U-Net",
    "compact": "Compact network",
}


def title(name: str) -> str:
    """An identifier as a heading."""
    return _TITLES.get(name, name.replace("_", " ").capitalize())


def _digits(error: float, most: int) -> int:
    """The decimals that reach the first digit of a standard error."""
    if not error > 0 or math.isinf(error):
        return most
    return min(max(-math.floor(math.log10(float(f"{error:.0e}"))), 1), most)


def number(value: float, spread: float | None = None, count: int = 0) -> str:
    """A mean with its spread, to as many digits as its size needs and its ``count`` of values allows."""
    if not math.isfinite(value):
        return "undefined"
    if 0 < abs(value) < 1e-4:
        return f"{value:.0e}"
    digits = 4 if 0 < max(abs(value), (spread or 0) / 10) < 0.005 else 3
    digits = _digits(spread / count**0.5, digits) if spread and count else digits
    return f"{value:z.{digits}f}" + (f"\u00a0±\u00a0{spread:.{digits}f}" if spread else "")


def mean_and_error(values: Tensor) -> str:
    """A mean with its standard error."""
    if len(values) < 2:
        return f"{values[0]:z.2g}\u00a0(one)" if len(values) else "–"
    digits = _digits(error := float(values.std()) / len(values) ** 0.5, 2)
    return f"{values.mean():z.{digits}f}\u00a0±\u00a0{error:.{digits}f}"
