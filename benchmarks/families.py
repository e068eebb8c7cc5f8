"""Simulated rings, curves, tori, mixtures and clouds, to see what ``fit`` calls determined.

python -m benchmarks.families [NAME ...]
"""

import sys
import time
from collections.abc import Callable

import numpy as np
import torch
from scipy.integrate import odeint

from eqflow_companion.protocols.tracked import fidelity
from eqflow_fit.fitting import quiet_fit

Array = np.ndarray
Rng = np.random.Generator
Case = tuple[Array, Array | None]  # noisy rows, and their velocities if they have any


def moving(
    path: Callable[..., list[Array]], rates: tuple[float, ...], noise: float, rows: int
) -> Callable[[Rng], Case]:
    """Rows on a path of some angles, which turn at constant rates."""

    def make(rng: Rng) -> Case:
        angles, step = rng.uniform(0, 2 * np.pi, (len(rates), rows)), 1e-5 * np.c_[list(rates)]
        x, later = (np.transpose(path(*each)) for each in (angles, angles + step))
        return x + noise * x.std(0) * rng.standard_normal(x.shape), (later - x) / 1e-5

    return make


def circle(a: Array, radius: Array | float = 1.0) -> list[Array]:
    return [radius * np.cos(a), radius * np.sin(a)]


def torus(width: float) -> Callable[[Array, Array], list[Array]]:
    return lambda a, b: [*circle(a, 1 + width * np.cos(b)), width * np.sin(b)]


def gait(a: Array) -> list[Array]:
    weights = np.random.default_rng(1).standard_normal((24, 6, 2)) / np.arange(1, 7)[:, None] ** 1.5
    waves = np.array([circle(order * a) for order in range(1, 7)])
    return list(np.tensordot(weights, waves))


def relaxation(rng: Rng) -> Case:
    def rates(x: Array, _: float = 0) -> list[Array]:
        return [5 * (x[0] - x[0] ** 3 / 3 - x[1]), x[0] / 5]

    times = np.r_[0, 30 + np.sort(rng.uniform(0, 1_000, 5_000))]
    x = odeint(rates, [2, 0], times, mxstep=10**5)[1:]
    mixing = rng.standard_normal((2, 12))
    wide, velocities = x @ mixing, np.transpose(rates(x.T)) @ mixing
    return wide + 0.03 * wide.std(0) * rng.standard_normal(wide.shape), velocities


def still(draw: Callable[[Rng], Array]) -> Callable[[Rng], Case]:
    return lambda rng: (draw(rng), None)


def mixture(centres: int, dim: int, spread: float) -> Callable[[Rng], Case]:
    def draw(rng: Rng) -> Array:
        means = spread * rng.standard_normal((centres, dim))
        return means[rng.integers(centres, size=6_000)] + rng.standard_normal((6_000, dim))

    return still(draw)


FAMILIES = {
    "ellipse, 600 rows": moving(lambda a: [2 * np.cos(a), np.sin(a + 0.4)], (1,), 0.04, 600),
    "ring, uneven": moving(lambda a: circle(a + 0.7 * np.sin(a)), (1,), 0.15, 5_000),
    "ring, noisy": moving(circle, (1,), 0.35, 5_000),
    "ring, 150 rows": moving(lambda a: circle(a + 0.4 * np.sin(2 * a)), (1,), 0.1, 150),
    "curve, gait": moving(gait, (1,), 0.1, 800),
    "curve, figure of eight": moving(lambda a: [np.sin(a), np.sin(2 * a)], (1,), 0.03, 1_500),
    "curve, knot": moving(lambda a: torus(0.5)(2 * a, 3 * a), (1,), 0.05, 1_500),
    "curve, relaxation": relaxation,
    "torus, thin": moving(torus(0.15), (1, 7), 0.03, 6_000),
    "torus, fat": moving(torus(0.45), (1, 2.7), 0.03, 6_000),
    "torus, flat": moving(lambda a, b: circle(a) + circle(b), (1, 1.6), 0.05, 6_000),
    "torus, seen from above": moving(lambda a, b: torus(0.3)(a, b)[:2], (1, 5), 0.03, 6_000),
    "two rings, opposed": moving(
        lambda a, b: circle(a * np.sign(np.cos(b)), 1 + 0.3 * np.sign(np.cos(b))),
        (1, 0),
        0.05,
        4_000,
    ),
    "arc": still(lambda rng: moving(lambda a: circle(0.8 * a), (1,), 0.05, 3_000)(rng)[0]),
    "sphere": still(
        lambda rng: (x := rng.normal(size=(6_000, 3))) / np.linalg.norm(x, axis=1)[:, None]
    ),
    "mixture, 3 in 2-D": mixture(3, 2, 4),
    "mixture, 5 in 3-D": mixture(5, 3, 2),
    "mixture, 8 in 12-D": mixture(8, 12, 2),
    "cloud, skewed": still(lambda rng: rng.gamma(2, size=(6_000, 3)) @ rng.normal(size=(3, 3))),
    "cloud, heavy tails": still(lambda rng: rng.standard_t(3, (6_000, 3))),
    "cloud, banana": still(
        lambda rng: (x := rng.normal(size=(6_000, 3))) + np.roll(x, 1, 1) ** 2 * [0, 1, 0]
    ),
    "cloud, box": still(lambda rng: rng.random((6_000, 4))),
    "cloud, 40 rows in 15-D": still(lambda rng: rng.normal(size=(40, 15))),
}


def main() -> None:
    wrong = 0
    for name, make in FAMILIES.items():
        if sys.argv[1:] and not name.startswith(tuple(sys.argv[1:])):
            continue
        (x, v), start = make(np.random.default_rng(0)), time.perf_counter()
        flow, points = quiet_fit(x, "auto", 0, progress=False), torch.from_numpy(x)
        cosine = 0 if v is None else float(fidelity(points, flow(points)[None], torch.tensor(v)))
        wrong += flow.determined and cosine < 0.9
        verdict = "determined" if flow.determined else flow.summary["doubts"][0]
        seconds = time.perf_counter() - start
        print(f"{name}: {flow.method}, cosine {cosine:.3f}, {seconds:.0f} s, {verdict}")
    print(f"Wrongly called determined: {wrong}")


if __name__ == "__main__":
    main()
