"""A twin of the paper's U-Net that shares its weights, and is several times as fast on a CPU."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad, silu

from eqflow_companion.kernels.attention import attention_block
from eqflow_companion.kernels.tape import Image, Pool, Tape
from eqflow_companion.kernels.vector_code import LANES
from eqflow_core.score.networks import PeriodicUNet

T = TypeVar("T")
_MULTIPLE = 16  # of the sides, for the smallest level to divide into tiles


def _in_vectors(weight: Tensor) -> Tensor:
    """A kernel whose few colours are filled up with zeros to a whole vector."""
    outputs, inputs = (-size % LANES for size in weight.shape[:2])
    return pad(weight, (0, 0, 0, 0, 0, inputs, 0, outputs)) if inputs or outputs else weight


_FORMS: dict[str, Callable[[Any], Tensor]] = {
    "kernel": lambda conv: _in_vectors(conv.weight).permute(2, 3, 1, 0),
    "turned": lambda conv: _in_vectors(conv.weight).permute(2, 3, 0, 1).contiguous().flip(0, 1),
    "matrix": lambda conv: conv.weight.flatten(1).T,
    "bias": lambda conv: pad(conv.bias, (0, -len(conv.bias) % LANES)),
    "norm": lambda norm: torch.stack([norm.weight, norm.bias]),
}


def _side_by_side(work: Callable[..., T], *arguments: Iterable) -> list[T]:
    """A thread for each image, as far as torch may have threads."""
    jobs = list(zip(*arguments, strict=True))
    if (threads := min(len(jobs), torch.get_num_threads())) == 1:
        return [work(*job) for job in jobs]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda job: work(*job), jobs))


class _Weights:
    """The weights at one moment, in the layouts that the compiled loops take."""

    def __init__(self, versions: list[tuple[int, int]]) -> None:
        self.versions = versions
        self._forms: dict[tuple[Any, str], np.ndarray] = {}

    def __call__(self, module: Any, name: str) -> np.ndarray:
        if (module, name) not in self._forms:
            with torch.no_grad():
                self._forms[module, name] = _FORMS[name](module).contiguous().numpy()
        return self._forms[module, name]


class _Pass:
    """diffusers' forward pass on one image, and then its gradient."""

    def __init__(self, twin: "FastUNet", x: np.ndarray, shifts: np.ndarray, records: bool) -> None:
        unet, self._form, self._colours = twin.unet, twin.forms, len(x)
        self.tape = tape = Tape(twin.pool, self._form, x.shape[2], records)
        self._shifts = {block: shifts[place] for block, place in twin.places.items()}
        self._first = Image(tape.pool.empty(*x.shape[1:], LANES), np.empty(0))
        self._first.values.fill(0)
        self._first.values[..., : len(x)] = x.transpose(1, 2, 0)
        skips = [self._convolve(unet.conv_in, self._first)]
        for stage in unet.down_blocks:
            for block in stage.resnets:
                skips.append(self._residual(block, skips[-1]))
            for down in stage.downsamplers or ():
                skips.append(tape.halve(self._convolve(down.conv, skips[-1])))
        (first, second), (attention,) = unet.mid_block.resnets, unet.mid_block.attentions
        hidden = self._residual(second, self._attend(attention, self._residual(first, skips[-1])))
        for stage in unet.up_blocks:
            for block in stage.resnets:
                hidden = self._residual(block, hidden, skips.pop())
            for up in stage.upsamplers or ():
                hidden = self._convolve(up.conv, tape.double(hidden), doubled=True)
        self._last = self._convolve(unet.conv_out, hidden, norm=unet.conv_norm_out)
        self.output = self._last.values[..., : len(x)].transpose(2, 0, 1).copy()

    def back(self, grad: np.ndarray) -> np.ndarray:
        """The gradient of the image. Those of the weights are left on the tape."""
        self._last.grad = self.tape.pool.empty(*self._last.values.shape)
        self._last.grad.fill(0)
        self._last.grad[..., : self._colours] = grad.transpose(1, 2, 0)
        self.tape.rewind()
        return self._first.spend()[..., : self._colours].transpose(2, 0, 1).copy()

    def _convolve(self, conv: Any, x: Image, **how: Any) -> Image:
        return self.tape.convolve(conv, [x], self._form(conv, "bias"), **how)

    def _residual(self, block: Any, *given: Image) -> Image:
        parts, bias = list(given), self._form(block.conv1, "bias") + self._shifts[block]
        hidden = self.tape.convolve(block.conv1, parts, bias, block.norm1)
        base, bias = parts[0], self._form(block.conv2, "bias")
        if shortcut := block.conv_shortcut:
            base, bias = self.tape.project(shortcut, parts), bias + self._form(shortcut, "bias")
        return self.tape.convolve(block.conv2, [hidden], bias, block.norm2, base)

    def _attend(self, block: Any, x: Image) -> Image:
        """This block is small, and left to torch's autograd."""
        tape, tokens = self.tape, torch.from_numpy(x.values).flatten(0, 1)
        with torch.set_grad_enabled(tape.records):
            mixed = attention_block(block, tokens.requires_grad_(tape.records))
        y = Image.of(mixed.detach().numpy().reshape(x.values.shape))

        def undo() -> None:
            weights, grad = [w for w in block.parameters() if w.requires_grad], y.spend()
            own, *rest = torch.autograd.grad(
                mixed, [tokens, *weights], torch.from_numpy(grad).flatten(0, 1)
            )
            tape.grads |= {(w, "own"): each.numpy() for w, each in zip(weights, rest, strict=True)}
            x.receive(own.contiguous().numpy().reshape(x.values.shape))

        tape.record(undo)
        return y


def _by_weight(twin: "FastUNet", tapes: list[Tape]) -> dict[Tensor, Tensor]:
    """The gradients on some tapes, summed and laid out like the weights."""
    found, owner = {}, Any
    for (owner, name), total in tapes[0].grads.items():
        total = total.copy()
        for tape in tapes[1:]:
            total += tape.grads[owner, name]
        grad = torch.from_numpy(total)
        if name == "turned":
            outputs, inputs = owner.weight.shape[:2]
            found[owner.weight] = grad.flip(0, 1).permute(2, 3, 0, 1)[:outputs, :inputs]
        elif name == "matrix":
            found[owner.weight] = grad.T[..., None, None]
        elif name == "bias":
            found[owner.bias] = grad[: len(owner.bias)]
        elif name == "norm":
            found[owner.weight], found[owner.bias] = grad
        else:
            found[owner] = grad
    shortcuts = (block for block in twin.places if block.conv_shortcut)
    return found | {each.conv_shortcut.bias: found[each.conv2.bias].clone() for each in shortcuts}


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
        of_x = np.stack(_side_by_side(_Pass.back, passes, grad.numpy()))
        tapes = [each.tape for each in passes]
        rows = [[tape.grads[block.conv1, "bias"] for block in twin.places] for tape in tapes]
        of_shifts, found = np.stack([np.concatenate(row) for row in rows]), _by_weight(twin, tapes)
        return None, *map(torch.from_numpy, (of_x, of_shifts)), *map(found.get, twin.weights)


class FastUNet(nn.Module):
    """Compiled in float32, for sides that are multiples of 16. Anything else goes to diffusers."""

    def __init__(self, network: PeriodicUNet) -> None:
        super().__init__()
        self.network = network
        self.weights = list(network.parameters())
        self.pool, self.forms = Pool(), _Weights([])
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
        shifts = torch.cat([block.time_emb_proj(time) for block in self.places], 1)
        learns = any(weight.requires_grad for weight in self.weights)
        versions = [(weight.data_ptr(), weight._version) for weight in self.weights]
        if learns or versions != self.forms.versions:  # a fused optimiser counts no versions
            self.forms = _Weights([] if learns else versions)
        if torch.is_grad_enabled() and (learns or x.requires_grad):
            return _Batch.apply(self, x, shifts, *self.weights)
        return torch.from_numpy(np.stack([e.output for e in self.passes(x, shifts, False)]))

    def passes(self, x: Tensor, shifts: Tensor, records: bool) -> list[_Pass]:
        """One for each image."""
        images, rows = x.detach().numpy(), shifts.detach().numpy()
        return _side_by_side(lambda image, row: _Pass(self, image, row, records), images, rows)

    def __getstate__(self) -> dict[str, Any]:
        """A copy has its own memory, and must not trust what was kept."""
        return super().__getstate__() | {"pool": Pool(), "forms": _Weights([])}
