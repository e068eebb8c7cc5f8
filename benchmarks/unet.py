"""One forward pass of the paper's U-Net on one core, beside diffusers and ONNX Runtime.

The project does not depend on the latter. To time it, run ``pip install onnx onnxruntime``.
"""

import sys
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import torch
from torch import Tensor, nn

from benchmarks.harness import Load, Race, Work, seconds
from eqflow_companion.kernels import speed_up
from eqflow_core.score import image_denoiser
from eqflow_core.score.images import IMAGE_LEVEL

LEVEL, REPEATS = torch.tensor([IMAGE_LEVEL]), 30
SIDES = {1: 128, 10: 400}  # the compiled layers need a multiple of 16


def image(side: int) -> Tensor:
    return torch.randn(1, 2, side, side, generator=torch.Generator().manual_seed(0))


def in_onnx_runtime(network: nn.Module, x: Tensor) -> Work:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    # The warnings say that the trace holds for this shape alone.
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        file = Path(folder, "unet.onnx")
        torch.onnx.export(network, (x, LEVEL), file, input_names=["x", "level"], dynamo=False)
        session = onnxruntime.InferenceSession(file, options, ["CPUExecutionProvider"])
    inputs = {"x": x.numpy(), "level": LEVEL.numpy()}
    return lambda: torch.from_numpy(session.run(None, inputs)[0])


def races() -> list[Race]:
    network, x = image_denoiser("unet", 2).network, image(SIDES[1])
    twin = partial(speed_up(network), x, LEVEL)
    rivals: dict[str, Work] = {"diffusers' layers": partial(network, x, LEVEL)}
    if find_spec("onnx") and find_spec("onnxruntime"):
        rivals["ONNX Runtime"] = in_onnx_runtime(network, x)
    else:
        print("Skipped ONNX Runtime, which needs: pip install onnx onnxruntime", file=sys.stderr)
    for rival in rivals.values():
        torch.testing.assert_close(rival(), twin(), atol=1e-3, rtol=0)

    threads, task = torch.get_num_threads(), "One pass of the U-Net at 128×128, on one core"
    torch.set_num_threads(1)
    ours = seconds(twin, REPEATS)
    found = [Race(task, ours, name, seconds(run, REPEATS), "code") for name, run in rivals.items()]
    torch.set_num_threads(threads)
    return found


def load(scale: int) -> Load:
    network, side = image_denoiser("unet", 2).network, SIDES[scale]
    x = image(side)
    return Load(f"One pass of the U-Net at {side}×{side}", lambda: speed_up(network)(x, LEVEL))
