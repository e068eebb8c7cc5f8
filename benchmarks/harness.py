"""What the benchmarks share: clocks, the machine's limits, and work in a fresh process."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from unittest.mock import patch

import torch
from torch.utils.flop_counter import FlopCounterMode

Work = Callable[[], object]
SIDES = {1: 128, 10: 408}  # ten times the pixels, as nearly as a multiple of 8 allows


@dataclass(frozen=True)
class Race:
    """One task, done by us and by a plain baseline. The times are in seconds."""

    task: str
    ours: float
    baseline: str
    theirs: float
    gain: str


@dataclass(frozen=True)
class Load:
    """Some work. Unless ``flops`` is given, its matrix products and convolutions are counted."""

    name: str
    work: Work
    flops: float | None = None


def seconds(work: Work, repeats: int = 1) -> float:
    """The least time of some runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


@contextmanager
def direct_convolutions() -> Iterator[None]:
    """Leave every convolution to torch, as on a GPU."""
    with patch("eqflow_companion.kernels._HAS_NUMBA", False):
        yield


def peak_flops() -> float:
    """The better float32 rate of a large matrix product and a large convolution."""
    matrix = torch.randn(2_048, 2_048)
    images, kernel = (
        torch.randn(shape).contiguous(memory_format=torch.channels_last)
        for shape in ((8, 128, 34, 34), (128, 128, 3, 3))
    )
    works = (lambda: matrix @ matrix), (lambda: torch.conv2d(images, kernel))
    return max(counted(work) / seconds(work, 20) for work in works)


def bandwidth() -> float:
    """Bytes read and written each second, in copying far more than the caches hold."""
    source, target = torch.ones(2, 2**26)
    return 2 * source.nbytes / seconds(lambda: target.copy_(source), 10)


def peak_bytes() -> int:
    """The most memory that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1_024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def measure_apart(load: Callable[[int], Load], scale: int) -> tuple[str, float, float, int]:
    """A load's name, seconds, operations (at scale 1) and peak bytes, in a process of its own."""
    # A fork server's children, unlike spawned ones, do not inherit this process's peak memory.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_measure, load, scale).result()


def _measure(load: Callable[[int], Load], scale: int) -> tuple[str, float, float, int]:
    load(1).work()  # compiles, and warms up
    chosen = load(scale)
    taken, memory = seconds(chosen.work, 2 if scale == 1 else 1), peak_bytes()
    return chosen.name, taken, (chosen.flops or counted(chosen.work)) if scale == 1 else 0, memory


def counted(work: Work) -> float:
    """The operations in the matrix products and convolutions of some work, if done directly."""
    with direct_convolutions(), FlopCounterMode(display=False) as counter:
        work()
    return counter.get_total_flops()
