"""The steps of the U-Net on one image, as NumPy arrays, with a tape that undoes them for the gradient.

Passing each step through torch's autograd would cost a fifth of the time, in copies and calls.
"""

import math
import weakref
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from eqflow_companion.kernels import layer
from eqflow_companion.kernels.activation import Norm, mix, moments_of
from eqflow_companion.kernels.products import correlate, project

_WIDEST = 128  # channels, where the deepest skip is joined
_NO_IMAGE, _NO_NORM = np.empty((0, 0, 0), "f4"), np.empty((0, 0), "f4")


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

    def spend(self) -> np.ndarray:
        """Hand over the whole gradient."""
        grad, self.grad = self.grad, None
        assert grad is not None
        return grad


class Tape:
    """One image's pass. ``form(module, name)`` gives weights in the layouts that the loops take.

    ``grads`` comes to hold their gradients, under the same module and name.
    """

    def __init__(
        self, pool: Pool, form: Callable[[Any, str], np.ndarray], width: int, records: bool
    ) -> None:
        self.pool, self._form, self._width, self.records = pool, form, width, records
        self._undo: list[Callable[[], None]] = []
        self.grads: dict[tuple[Hashable, str], np.ndarray] = {}

    def record(self, undo: Callable[[], None]) -> None:
        """Add the step that takes a gradient back through the latest one."""
        if self.records:
            self._undo.append(undo)

    def rewind(self) -> None:
        """Take the gradient of the last image back through all steps, and free what they kept."""
        while self._undo:
            self._undo.pop()()

    def _scratch(self) -> np.ndarray:
        return self.pool.empty(layer.scratch_size(self._width, _WIDEST))

    def _target(self, x: Image) -> tuple[np.ndarray, bool]:
        """Where a gradient goes, and whether that already holds some."""
        begun = x.grad is not None
        x.grad = self.pool.empty(*x.values.shape) if x.grad is None else x.grad
        return x.grad, begun

    def convolve(
        self,
        conv: Any,
        parts: list[Image],
        bias: np.ndarray,
        norm: Any = None,
        base: Image | None = None,
        doubled: bool = False,
    ) -> Image:
        """``base + conv(silu(norm(parts)))``, or with no norm ``conv(parts)`` of a single part."""
        arrays, kernel = (*(x.values for x in parts), _NO_IMAGE)[:2], self._form(conv, "kernel")
        (height, width, _), (inputs, outputs) = arrays[0].shape, kernel.shape[2:]
        affine = _NO_NORM
        if norm:
            moments = np.concatenate([x.moments for x in parts], 1)
            scaling = Norm(moments, self._form(norm, "norm"), norm.num_groups, norm.eps)
            affine = scaling.affine
        y = Image(self.pool.empty(height, width, outputs), np.zeros((2, outputs), "f4"))
        under, scratch = base.values if base else _NO_IMAGE, self._scratch()
        layer.forward(arrays, affine, kernel, bias, under, doubled, scratch, y.values, y.moments)
        y.moments /= height * width

        def undo() -> None:
            grad, turned = y.spend(), self._form(conv, "turned")
            slopes, of_kernel = (
                self.pool.empty(height, width, inputs),
                self.pool.empty(*turned.shape),
            )
            sums, totals = np.zeros((2, inputs), "f4"), np.zeros((2, outputs), "f4")
            results, scratch = (slopes, sums, of_kernel, totals), self._scratch()
            layer.backward(arrays, affine, turned, (grad, _NO_IMAGE), doubled, scratch, results)
            self.grads[conv, "turned"], self.grads[conv, "bias"] = of_kernel, totals[0]
            if base:
                base.receive(grad)
            if not norm:
                return parts[0].receive(slopes)
            self.grads[norm, "norm"], factors = scaling.back(sums, height * width)
            if len(parts) == 1 and parts[0].grad is None:
                mix(slopes, factors, 0, arrays[0], slopes, False)
                return parts[0].receive(slopes)
            for x, first in zip(parts, (0, arrays[0].shape[2]), strict=False):
                mix(slopes, factors, first, x.values, *self._target(x))

        self.record(undo)
        return y

    def project(self, conv: Any, parts: list[Image]) -> Image:
        """A 1×1 convolution without its bias. No norm may follow it."""
        matrix, (height, width, split) = self._form(conv, "matrix"), parts[0].values.shape
        y = Image(self.pool.empty(height, width, matrix.shape[1]), _NO_NORM)
        shares = list(zip(parts, (slice(split), slice(split, None)), strict=False))
        for x, rows in shares:
            project(x.values.ravel(), matrix[rows], y.values.ravel(), x is not parts[0])

        def undo() -> None:
            grad = y.spend()
            of_matrix = self.grads[conv, "matrix"] = np.empty_like(matrix)
            for x, rows in shares:
                target, begun = self._target(x)
                correlate(x.values.ravel(), grad.ravel(), of_matrix[rows])
                project(grad.ravel(), matrix[rows].T.copy(), target.ravel(), begun)

        self.record(undo)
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
            grad[::2, ::2] = y.spend()
            x.receive(grad)

        self.record(undo)
        return y

    def double(self, x: Image) -> Image:
        """Each pixel as four."""
        height, width, channels = x.values.shape
        y = Image(self.pool.empty(2 * height, 2 * width, channels), x.moments)
        y.values.reshape(height, 2, width, 2, channels)[:] = x.values[:, None, :, None]

        def undo() -> None:
            grad, total = y.spend(), self.pool.empty(height, width, channels)
            rows = np.add(grad[::2], grad[1::2], out=grad[::2])
            x.receive(np.add(rows[:, ::2], rows[:, 1::2], out=total))

        self.record(undo)
        return y
