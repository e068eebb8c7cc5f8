"""Snapshots of the attractors in the ``dysts`` collection (Gilpin, 2021): ``pip install dysts``.

Only systems whose names sort before "L" are used. The others are kept as a test set, and the
methods have never been run on them.
"""

from pathlib import Path

import numpy as np
import torch
from platformdirs import user_cache_path
from scipy.integrate import odeint
from torch import Tensor

ROWS, PERIODS, NOISE = 20_000, 500, 0.02
_SETTLING = 0.04  # of the run
_FIRST_OF_THE_TEST_SET = "L"


def names() -> list[str]:
    """The autonomous, bounded systems with no delay."""
    from dysts import flows
    from dysts.systems import get_attractor_list

    listed = get_attractor_list("continuous_no_delay")
    systems = {name: getattr(flows, name)() for name in listed if name < _FIRST_OF_THE_TEST_SET}
    return [
        name
        for name, system in systems.items()
        if not (getattr(system, "nonautonomous", False) or getattr(system, "unbounded_indices", ()))
    ]


def _simulate(name: str) -> np.ndarray:
    from dysts import flows

    if name >= _FIRST_OF_THE_TEST_SET:
        raise ValueError(f"{name} belongs to the test set. Choose a name before L.")
    system, skipped = getattr(flows, name)(), int(_SETTLING * ROWS)
    # Random times, so that no period of the system can fall in step with the sampling.
    gaps = np.random.default_rng(0).exponential(PERIODS * system.period / ROWS, ROWS + skipped)
    states = odeint(system.rhs, system.ic, gaps.cumsum(), rtol=1e-7, atol=1e-10, mxstep=100_000)
    states = states[skipped:]
    return np.stack([states, [np.ravel(system.rhs(state, 0)) for state in states]])


def snapshots(name: str, seed: int = 0) -> tuple[Tensor, Tensor, Tensor]:
    """Shuffled noisy rows, the states behind them, and the true velocities there."""
    file: Path = user_cache_path("eqflow") / "dysts" / f"{name}.npy"
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        np.save(file, _simulate(name))
    rng = np.random.default_rng(seed)
    states, velocities = np.load(file)[:, rng.permutation(ROWS)]
    noisy = states + NOISE * states.std(0) * rng.standard_normal(states.shape)
    return torch.from_numpy(noisy), torch.from_numpy(states), torch.from_numpy(velocities)
