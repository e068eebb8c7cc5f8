"""Group normalisation and SiLU, a row of an image at a time, and their gradients.

Images are ``(h, w, c)``, and their channels are a multiple of 16. ``parts`` is two images whose
channels are joined, of which the second may have none. ``affine`` is a norm's :func:`scaling`.
If it is empty there is no activation.
"""

from typing import Any

import numpy as np

from eqflow_companion.kernels.lanes import LANES, compiled, load, sigmoid, store, zeros

Parts = tuple[np.ndarray, np.ndarray]


@compiled
def scaling(
    moments: Parts, weight: np.ndarray, bias: np.ndarray, groups: int, eps: float
) -> np.ndarray:
    """A group norm's scale, shift, mean and inverse spread, from the moments of the parts."""
    found = np.empty((4, len(bias)), np.float32)
    size, split = len(bias) // groups, moments[0].shape[1]
    for first in range(0, len(bias), size):
        mean = square = 0.0
        for c in range(first, first + size):
            part, at = (moments[0], c) if c < split else (moments[1], c - split)
            mean, square = mean + part[0, at] / size, square + part[1, at] / size
        factor = (max(square - mean * mean, 0.0) + eps) ** -0.5
        for c in range(first, first + size):
            found[0, c], found[1, c] = weight[c] * factor, bias[c] - mean * weight[c] * factor
            found[2, c], found[3, c] = mean, factor
    return found


@compiled
def through_norm(affine: np.ndarray, sums: np.ndarray, groups: int, pixels: int) -> np.ndarray:
    """The factors for :func:`mix`. The ``sums`` become the gradients of the bias and the weight."""
    factors, size = np.empty((3, sums.shape[1]), np.float32), sums.shape[1] // groups
    for first in range(0, sums.shape[1], size):
        mean, factor, slope, shift = affine[2, first], affine[3, first], 0.0, 0.0
        for c in range(first, first + size):
            sums[1, c] = (sums[1, c] - mean * sums[0, c]) * factor
            slope -= affine[0, c] * sums[1, c] * factor / (size * pixels)
            shift -= affine[0, c] * sums[0, c] / (size * pixels)
        for c in range(first, first + size):
            factors[0, c], factors[1, c], factors[2, c] = affine[0, c], slope, shift - slope * mean
    return factors


@compiled
def _add_sums(sums: np.ndarray, lane: int, first: Any, second: Any) -> None:
    """Add to both rows of ``sums``, at some channels."""
    store(sums, lane, load(sums, lane) + first)
    store(sums, sums.shape[1] + lane, load(sums, sums.shape[1] + lane) + second)


@compiled
def add_moments(x: np.ndarray, y: int, sums: np.ndarray) -> None:
    """Add the values of a row, and their squares, to each channel's ``sums``."""
    _, width, channels = x.shape
    for lane in range(0, channels, LANES):
        total, squares = zeros(), zeros()
        for pixel in range(y * width, (y + 1) * width):
            value = load(x, pixel * channels + lane)
            total, squares = total + value, squares + value * value
        _add_sums(sums, lane, total, squares)


@compiled
def activate(parts: Parts, affine: np.ndarray, y: int, out: np.ndarray, at: int) -> None:
    """Write a row's ``silu(scale x + shift)`` from ``out[at]`` on."""
    first, joined = 0, parts[0].shape[2] + parts[1].shape[2]
    for x in parts:
        _, width, channels = x.shape
        for lane in range(0, channels, LANES):
            source, target = y * width * channels + lane, at + first + lane
            if not affine.size:
                for pixel in range(width):
                    store(out, target + pixel * joined, load(x, source + pixel * channels))
                continue
            scale, shift = load(affine, first + lane), load(affine, joined + first + lane)
            for pixel in range(width):
                value = load(x, source + pixel * channels) * scale + shift
                store(out, target + pixel * joined, value * sigmoid(value))
        first += channels


@compiled
def through_silu(
    parts: Parts, affine: np.ndarray, y: int, row: np.ndarray, slopes: np.ndarray, sums: np.ndarray
) -> None:
    """Take a ``row`` of the gradient after the SiLU, and leave the activations in its place.

    The gradient before the SiLU goes to ``slopes``. It, and its product with x, add to ``sums``.
    """
    first, (_, width, joined) = 0, slopes.shape
    for x in parts:
        channels = x.shape[2]
        for lane in range(0, channels, LANES):
            scale, shift = load(affine, first + lane), load(affine, joined + first + lane)
            total, products = zeros(), zeros()
            for pixel in range(width):
                raw = load(x, (y * width + pixel) * channels + lane)
                place, value = pixel * joined + first + lane, raw * scale + shift
                gate = sigmoid(value)
                active = value * gate
                slope = load(row, place) * (gate + active - active * gate)
                total, products = total + slope, products + slope * raw
                store(slopes, y * width * joined + place, slope)
                store(row, place, active)
            _add_sums(sums, first + lane, total, products)
        first += channels


@compiled
def mix(
    slopes: np.ndarray, factors: np.ndarray, first: int, x: np.ndarray, out: np.ndarray, add: bool
) -> None:
    """Write, or add, ``a slopes + b x + c`` for the part ``x`` whose channels begin at ``first``."""
    joined, channels = slopes.shape[2], x.shape[2]
    for pixel in range(x.size // channels):
        for lane in range(0, channels, LANES):
            c, place = first + lane, pixel * channels + lane
            value = load(factors, 2 * joined + c) + load(factors, joined + c) * load(x, place)
            value += load(factors, c) * load(slopes, pixel * joined + c)
            store(out, place, value + load(out, place) if add else value)


@compiled
def moments_of(x: np.ndarray) -> np.ndarray:
    """The means of each channel and of its square."""
    sums = np.zeros((2, x.shape[2]), np.float32)
    for y in range(len(x)):
        add_moments(x, y, sums)
    return sums / np.float32(x.shape[0] * x.shape[1])
