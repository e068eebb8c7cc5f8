"""Devices and threads."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from threadpoolctl import threadpool_limits

from eqflow_core.runtime import Device


def resolve_device(device: Device) -> torch.device:
    """The device of that name, if this machine can compute on it."""
    try:
        resolved = torch.device(device)
        torch.zeros(1, device=resolved).item()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        cause = str(error).splitlines()[0]
        raise ValueError(f"Cannot compute on device {device!r} ({cause}). Use 'cpu'.") from None
    return resolved


def has_float64(device: torch.device) -> bool:
    """Whether a device computes in float64. Apple's GPUs do not."""
    return device.type != "mps"


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep NumPy and SciPy to one thread. Their idle threads spin, which starves torch's."""
    with threadpool_limits(1, "blas"):
        yield
