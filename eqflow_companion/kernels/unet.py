"""A twin of the paper's U-Net that shares its weights, and is several times as fast on a CPU."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import linear, silu

from eqflow_companion.kernels.tape import Image, Pool, Tape
from eqflow_companion.kernels.vector_code import LANES
from eqflow_companion.kernels.weights import Forms, summed
from eqflow_core.score.networks import PeriodicUNet

T = TypeVar("T")
_MULTIPLE = 16  # of the sides, for the smallest level to divide into tiles


def _in_threads(work: Callable[..., T], *arguments: Iterable) -> list[T]:
    """A thread for each image, as far as torch may have threads."""
    jobs = list(zip(*arguments, strict=True))
    if (threads := min(len(jobs), torch.get_num_threads())) == 1:
        return [work(*job) for job in jobs]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda job: work(*job), jobs))


class _Pass:
    """diffusers' forward pass on one image, and then its gradient."""

    def __init__(self, twin: "FastUNet", x: np.ndarray, shifts: np.ndarray, records: bool) -> None:
        unet, self._form, self._colours = twin.unet, twin.forms, len(x)
        self.tape = tape = Tape(twin.pool, self._form, x.shape[2], records)
        self._shifts = {block: shifts[place] for block, place in twin.places.items()}
        self._first = Image(tape.pool.empty(*x.shape[1:], LANES), np.empty(0))
        self._first.values.fill(0)
        self._first.values[..., : len(x)] = x.transpose(1, 2, 0)
        skips = [tape.convolve(unet.conv_in, [self._first])]
        for stage in unet.down_blocks:
            for block in stage.resnets:
                skips.append(self._residual(block, skips[-1]))
            for down in stage.downsamplers or ():
                skips.append(tape.halve(tape.convolve(down.conv, skips[-1:])))
        (first, second), (attention,) = unet.mid_block.resnets, unet.mid_block.attentions
        hidden = self._residual(second, self._attend(attention, self._residual(first, skips[-1])))
        for stage in unet.up_blocks:
            for block in stage.resnets:
                hidden = self._residual(block, hidden, skips.pop())
            for up in stage.upsamplers or ():
                hidden = tape.convolve(up.conv, [tape.double(hidden)], doubled=True)
        self._last = tape.convolve(unet.conv_out, [hidden], unet.conv_norm_out)
        self.output = self._last.values[..., : len(x)].transpose(2, 0, 1).copy()

    def back(self, grad: np.ndarray) -> np.ndarray:
        """The gradient of the image. Those of the weights are left on the tape."""
        self._last.grad = self.tape.pool.empty(*self._last.values.shape)
        self._last.grad.fill(0)
        self._last.grad[..., : self._colours] = grad.transpose(1, 2, 0)
        self.tape.rewind()
        for block in (each for each in self._shifts if each.conv_shortcut):
            self.tape.grads[id(block.conv_shortcut.bias)] = self.tape.grads[id(block.conv2.bias)]
        return self._first.take_grad()[..., : self._colours].transpose(2, 0, 1).copy()

    def _residual(self, block: Any, *given: Image) -> Image:
        tape, parts = self.tape, list(given)
        hidden = tape.convolve(block.conv1, parts, block.norm1, self._shifts[block])
        if not (shortcut := block.conv_shortcut):
            return tape.convolve(block.conv2, [hidden], block.norm2, base=parts[0])
        base = tape.project(shortcut, parts, biased=False)
        return tape.convolve(block.conv2, [hidden], block.norm2, self._form(shortcut.bias), base)

    def _attend(self, block: Any, x: Image) -> Image:
        tape, normal = self.tape, self.tape.normalise(block.group_norm, x)
        heads = (tape.project(each, [normal]) for each in (block.to_q, block.to_k, block.to_v))
        return tape.add(x, tape.project(block.to_out[0], [tape.attend(*heads)]))


class _Batch(torch.autograd.Function):
    """The passes of all images, as one step of torch's autograd."""

    @staticmethod
    def forward(ctx: Any, twin: "FastUNet", x: Tensor, shifts: Tensor, *weights: Tensor) -> Tensor:
        ctx.twin, ctx.passes = twin, twin.passes(x, shifts, records=True)
        return torch.from_numpy(np.stack([each.output for each in ctx.passes]))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        if not (passes := ctx.passes):
            raise RuntimeError("The compiled U-Net gives one gradient a call. Use compiled=False.")
        twin, ctx.passes = ctx.twin, None
        of_x = np.stack(_in_threads(_Pass.back, passes, grad.numpy()))
        found = [each.tape.grads for each in passes]
        biases = [id(block.conv1.bias) for block in twin.places]
        of_shifts = np.stack([np.concatenate([grads[b] for b in biases]) for grads in found])
        of_weights = (
            summed(weight, [each[id(weight)] for each in found]) if id(weight) in found[0] else None
            for weight in twin.weights
        )
        return None, torch.from_numpy(of_x), torch.from_numpy(of_shifts), *of_weights


class FastUNet(nn.Module):
    """Compiled in float32, for sides that are multiples of 16. Anything else goes to diffusers."""

    def __init__(self, network: PeriodicUNet) -> None:
        super().__init__()
        self.network = network
        self.weights = list(network.parameters())
        self.pool, self.forms = Pool(), Forms()
        self._versions: list[tuple[int, int]] = []
        self.places: dict[Any, slice] = {}  # of each block, among the shifts that the level causes
        end = 0
        for block in (each for each in network.modules() if hasattr(each, "time_emb_proj")):
            self.places[block] = slice(end, end := end + len(block.conv1.bias))  # type: ignore[arg-type,union-attr]

    @property
    def unet(self) -> Any:
        """diffusers' model."""
        return self.network.unet

    def forward(self, x: Tensor, level: Tensor) -> Tensor:
        """The prediction for a batch of images."""
        is_plain = all(t.is_cpu and t.dtype == torch.float32 for t in (x, self.weights[0]))
        is_tiled = x.ndim == 4 and x.numel() and not any(side % _MULTIPLE for side in x.shape[2:])
        if not (is_plain and is_tiled and x.shape[1:2] == self.network.arguments):
            return self.network(x, level)
        time = silu(self.unet.time_embedding(self.unet.time_proj(level.expand(len(x)))))
        layers = [block.time_emb_proj for block in self.places]
        weight = torch.cat([layer.weight for layer in layers])
        shifts = linear(time, weight, torch.cat([layer.bias for layer in layers]))
        learns = any(weight.requires_grad for weight in self.weights)
        versions = [(weight.data_ptr(), weight._version) for weight in self.weights]
        if learns or versions != self._versions:  # a fused optimiser counts no versions
            self.forms, self._versions = Forms(), [] if learns else versions
        if torch.is_grad_enabled() and (learns or x.requires_grad):
            return _Batch.apply(self, x, shifts, *self.weights)
        return torch.from_numpy(np.stack([e.output for e in self.passes(x, shifts, False)]))

    def passes(self, x: Tensor, shifts: Tensor, records: bool) -> list[_Pass]:
        """One for each image."""
        images, rows = x.detach().numpy(), shifts.detach().numpy()
        return _in_threads(lambda image, row: _Pass(self, image, row, records), images, rows)

    def __getstate__(self) -> dict[str, Any]:
        """A copy has its own memory, and must not trust what was kept."""
        return super().__getstate__() | {"pool": Pool(), "forms": Forms()}
