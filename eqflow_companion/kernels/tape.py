"""The steps of the U-Net on one image, as NumPy arrays, with a tape that undoes them for the gradient.

Passing each step through torch's autograd would cost a fifth of the time, in copies and calls.
"""

import math
import weakref
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from eqflow_companion.kernels import layer
from eqflow_companion.kernels.activation import mix, moments_of, scaling, through_norm
from eqflow_companion.kernels.attention import attend, attend_back
from eqflow_companion.kernels.products import correlate, project
from eqflow_companion.kernels.weights import Forms

_WIDEST = 128  # channels, where the deepest skip is joined
_NO_IMAGE, _NO_NORM = np.empty((0, 0, 0), "f4"), np.empty((0, 0), "f4")


def _tokens(values: np.ndarray) -> np.ndarray:
    return values.reshape(-1, values.shape[2])


class Pool:
    """Aligned arrays that come back when they are dropped. New memory costs a fault for each page."""

    def __init__(self) -> None:
        self._free: dict[int, list[np.ndarray]] = defaultdict(list)

    def empty(self, *shape: int) -> np.ndarray:
        """An array, which must outlive any view of it."""
        free = self._free[size := math.prod(shape)]
        try:
            memory = free.pop()
        except IndexError:
            memory = torch.empty(size, dtype=torch.float32).numpy()
        weakref.finalize(array := memory.reshape(shape), free.append, memory).atexit = False
        return array


@dataclass(eq=False)
class Image:
    """``values`` of shape ``(h, w, c)``, and the means of each channel and of its square."""

    values: np.ndarray
    moments: np.ndarray
    grad: np.ndarray | None = None

    @classmethod
    def of(cls, values: np.ndarray) -> "Image":
        """Measure the moments."""
        return cls(values, moments_of(values))

    def receive(self, grad: np.ndarray) -> None:
        """Add to the gradient, which may take over the array."""
        self.grad = grad if self.grad is None else np.add(self.grad, grad, out=self.grad)

    def take_grad(self) -> np.ndarray:
        """Return the gradient, and forget it."""
        grad, self.grad = self.grad, None
        assert grad is not None
        return grad


class Tape:
    """One image's pass. ``grads`` comes to hold the gradient of each weight, under its ``id``."""

    def __init__(self, pool: Pool, forms: Forms, width: int, records: bool) -> None:
        self.pool, self._form, self._records = pool, forms, records
        self._scratch = pool.empty(layer.scratch_size(width, _WIDEST))
        self._undo: list[Callable[[], None]] = []
        self.grads: dict[int, np.ndarray] = {}

    def _record(self, undo: Callable[[], None]) -> None:
        """Add the step that takes a gradient back through the latest one."""
        if self._records:
            self._undo.append(undo)

    def rewind(self) -> None:
        """Take the gradient of the last image back through all steps, and free what they kept."""
        while self._undo:
            self._undo.pop()()

    def _target(self, x: Image) -> tuple[np.ndarray, bool]:
        """Where a gradient goes, and whether that already holds some."""
        begun = x.grad is not None
        x.grad = self.pool.empty(*x.values.shape) if x.grad is None else x.grad
        return x.grad, begun

    def _scaling(self, norm: Any, parts: list[Image]) -> np.ndarray:
        moments, learned = (parts[0].moments, parts[-1].moments), (norm.weight, norm.bias)
        return scaling(moments, *map(self._form, learned), norm.num_groups, norm.eps)

    def _through_norm(
        self,
        norm: Any,
        parts: list[Image],
        affine: np.ndarray,
        slopes: np.ndarray,
        sums: np.ndarray,
    ) -> None:
        height, width, split = parts[0].values.shape
        factors = through_norm(affine, sums, norm.num_groups, height * width)
        self.grads[id(norm.bias)], self.grads[id(norm.weight)] = sums
        if len(parts) == 1 and parts[0].grad is None:
            mix(slopes, factors, 0, parts[0].values, slopes, False)
            parts[0].receive(slopes)
            return
        for x, first in zip(parts, (0, split), strict=False):
            mix(slopes, factors, first, x.values, *self._target(x))

    def convolve(
        self,
        conv: Any,
        parts: list[Image],
        norm: Any = None,
        shift: np.ndarray | float = 0.0,
        base: Image | None = None,
        doubled: bool = False,
    ) -> Image:
        """``conv(silu(norm(parts))) + shift + base``. With no norm, there is one part and no SiLU."""
        arrays = parts[0].values, parts[1].values if parts[1:] else _NO_IMAGE
        weight, bias = conv.weight, conv.bias
        kernel, offset = self._form(weight, "kernel"), self._form(bias, "bias") + shift
        (height, width, _), (inputs, outputs) = arrays[0].shape, kernel.shape[2:]
        affine = self._scaling(norm, parts) if norm else _NO_NORM
        under, out = base.values if base else _NO_IMAGE, self.pool.empty(height, width, outputs)
        moments = layer.forward(arrays, affine, kernel, offset, under, doubled, self._scratch, out)
        y = Image(out, moments)

        def undo() -> None:
            grad, turned = y.take_grad(), self._form(weight, "turned")
            results = self.pool.empty(height, width, inputs), self.pool.empty(*turned.shape)
            slopes, self.grads[id(weight)] = results
            sums, self.grads[id(bias)] = layer.backward(
                arrays, affine, turned, (grad, _NO_IMAGE), doubled, self._scratch, *results
            )
            if base:
                base.receive(grad)
            if norm:
                self._through_norm(norm, parts, affine, slopes, sums)
            else:
                parts[0].receive(slopes)

        self._record(undo)
        return y

    def project(self, linear: Any, parts: list[Image], biased: bool = True) -> Image:
        """A linear layer, or a 1×1 convolution. The result has no moments, so no norm may follow."""
        matrix, (height, width, split) = self._form(linear.weight, "matrix"), parts[0].values.shape
        y = Image(self.pool.empty(height, width, matrix.shape[1]), _NO_NORM)
        shares = list(zip(parts, (slice(split), slice(split, None)), strict=False))
        if biased:
            y.values[:] = self._form(linear.bias)
        for x, rows in shares:
            project(x.values.ravel(), matrix[rows], y.values.ravel(), biased or x is not parts[0])

        def undo() -> None:
            grad = y.take_grad()
            of_matrix = self.grads[id(linear.weight)] = np.empty_like(matrix)
            if biased:
                self.grads[id(linear.bias)] = moments_of(grad)[0] * (height * width)
            for x, rows in shares:
                target, begun = self._target(x)
                correlate(x.values.ravel(), grad.ravel(), of_matrix[rows])
                project(grad.ravel(), matrix[rows].T.copy(), target.ravel(), begun)

        self._record(undo)
        return y

    def normalise(self, norm: Any, x: Image) -> Image:
        """A group norm with no SiLU."""
        affine = self._scaling(norm, [x])
        y = Image(x.values * affine[0] + affine[1], _NO_NORM)

        def undo() -> None:
            grad = y.take_grad()
            sums = np.array([grad.sum((0, 1)), np.einsum("hwc,hwc->c", grad, x.values)])
            self._through_norm(norm, [x], affine, grad, sums)

        self._record(undo)
        return y

    def attend(self, *given: Image) -> Image:
        """From queries, keys and values."""
        y = Image(self.pool.empty(*given[0].values.shape), _NO_NORM)
        tokens: Any = tuple(_tokens(x.values) for x in given)
        kept = attend(tokens, _tokens(y.values))

        def undo() -> None:
            grad, out = y.take_grad(), tuple(_tokens(self._target(x)[0]) for x in given)
            attend_back(tokens, _tokens(y.values), kept, _tokens(grad), out)

        self._record(undo)
        return y

    def add(self, x: Image, other: Image) -> Image:
        """Their sum."""
        y = Image.of(x.values + other.values)

        def undo() -> None:
            other.receive((grad := y.take_grad()).copy())
            x.receive(grad)

        self._record(undo)
        return y

    def halve(self, x: Image) -> Image:
        """Every second pixel of every second row."""
        height, width, channels = x.values.shape
        values = self.pool.empty(height // 2, width // 2, channels)
        values[:] = x.values[::2, ::2]
        y = Image.of(values)

        def undo() -> None:
            grad = self.pool.empty(height, width, channels)
            grad.fill(0)
            grad[::2, ::2] = y.take_grad()
            x.receive(grad)

        self._record(undo)
        return y

    def double(self, x: Image) -> Image:
        """Each pixel as four."""
        height, width, channels = x.values.shape
        y = Image(self.pool.empty(2 * height, 2 * width, channels), x.moments)
        y.values.reshape(height, 2, width, 2, channels)[:] = x.values[:, None, :, None]

        def undo() -> None:
            grad, total = y.take_grad(), self.pool.empty(height, width, channels)
            rows = np.add(grad[::2], grad[1::2], out=grad[::2])
            x.receive(np.add(rows[:, ::2], rows[:, 1::2], out=total))

        self._record(undo)
        return y
