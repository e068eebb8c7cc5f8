"""Data sets with no flow to recover, and how often ``fit`` calls one determined all the same.

    python -m benchmarks.nulls [--seeds 9] [NAME ...]

The checks were developed on the first group of families. The second then showed three faults, which
were mended. The third has shaped no check.
"""

import argparse
from collections.abc import Callable

import numpy as np

from benchmarks.expression import counts
from benchmarks.families import Array, Rng, circle, torus
from eqflow_fit.fitting import quiet_fit


def _rows(rng: Rng) -> int:
    return int(rng.choice([300, 800, 2_000, 2_000, 4_000]))


def _shape(rng: Rng) -> tuple[int, int]:
    return [(24, 500), (48, 250), (48, 2_000), (120, 400), (600, 300)][rng.integers(5)]


def _noisy(columns: list[Array], rng: Rng) -> Array:
    x = np.transpose(columns)
    return x + rng.choice([0.02, 0.05, 0.1]) * x.std(0) * rng.standard_normal(x.shape)


def _read_out(factors: Array, width: int, rng: Rng) -> Array:
    signal = factors @ rng.standard_normal((factors.shape[1], width))
    return signal / signal.std() + rng.uniform(0.3, 1.2) * rng.standard_normal(signal.shape)


def _factors(draw: Callable[[Rng, tuple[int, int]], Array]) -> Callable[[Rng], Array]:
    def make(rng: Rng) -> Array:
        rows, width = _shape(rng)
        return _read_out(draw(rng, (rows, int(rng.integers(2, 9)))), width, rng)

    return make


def groups(rng: Rng) -> Array:
    (rows, width), count = _shape(rng), rng.choice([3, 4, 5, 6, 8, 12])
    return _read_out(np.eye(count)[np.arange(rows) % count], width, rng)


def differentiation(rng: Rng) -> Array:
    rows, width = _shape(rng)
    lag = rng.random((rows, 1)) - rng.random(width)
    return rng.poisson(np.exp(2.5 * np.exp(-(lag**2) / rng.choice([0.02, 0.02, 0.08]))))


def branching_counts(rng: Rng) -> Array:
    rows, width = _shape(rng)
    depth, branch = rng.random((rows, 1)), rng.integers(3, size=(rows, 1))
    owner, peak = rng.integers(3, size=width), rng.random(width)
    active = np.where(owner == branch, 1, np.clip(1 - 3 * depth, 0, 1))
    return rng.poisson(np.exp(2.5 * active * np.exp(-((depth - peak) ** 2) / 0.06)))


def time_course(rng: Rng) -> Array:
    rows, width = _shape(rng)
    time, knots = rng.random((rows, 1)), np.linspace(-0.3, 1.3, 20)
    return _read_out(np.exp(-(((time - knots) / rng.uniform(0.1, 0.4)) ** 2)), width, rng)


def arch(rng: Rng) -> Array:
    t = rng.random(_rows(rng))
    return _noisy([t, 4 * t * (1 - t), *[(2 * t - 1) ** 3][: rng.integers(2)]], rng)


def helix(rng: Rng) -> Array:
    t = rng.random(_rows(rng))
    return _noisy([*circle(2 * np.pi * rng.uniform(0.9, 2.5) * t), t], rng)


def spiral(rng: Rng) -> Array:
    t = rng.random(_rows(rng))
    return _noisy(circle(2 * np.pi * rng.uniform(1, 2) * t, 1 + 1.5 * t), rng)


def sheet(rng: Rng) -> Array:
    a, b = rng.uniform(-1, 1, (2, _rows(rng)))
    return _noisy([np.sin(rng.uniform(1, 4) * a), b, a**2 + rng.normal() * a * b], rng)


def tree(rng: Rng) -> Array:
    arms = rng.standard_normal((rng.integers(3, 6), rng.integers(2, 5)))
    return _noisy(list(rng.random(n := _rows(rng)) * arms[rng.integers(len(arms), size=n)].T), rng)


def clusters(rng: Rng) -> Array:
    means = rng.uniform(2, 5) * rng.standard_normal((rng.integers(3, 9), rng.choice([2, 2, 3, 12])))
    return rng.normal(means[rng.integers(len(means), size=_rows(rng))])


def _cloud(change: Callable[[Array, Rng], Array]) -> Callable[[Rng], Array]:
    return lambda rng: change(rng.standard_normal((_rows(rng), rng.choice([2, 3, 4]))), rng)


def _mixed(x: Array, rng: Rng) -> Array:
    return x @ rng.standard_normal((x.shape[1],) * 2)


DEVELOPED_ON: dict[str, Callable[[Rng], Array]] = {
    "wide, Gaussian factors": _factors(lambda rng, shape: rng.standard_normal(shape)),
    "wide, uniform factors": _factors(lambda rng, shape: rng.uniform(-1, 1, shape)),
    "wide, unrelated groups": groups,
    "wide, differentiation": differentiation,
    "wide, counts with depth": lambda rng: counts(*_shape(rng), rng, amplitude=0)[0],
    "arch": arch,
    "helix": helix,
    "arc": lambda rng: _noisy(circle(rng.uniform(0, rng.uniform(3, 5.3), _rows(rng))), rng),
    "proportions": lambda rng: rng.dirichlet([rng.choice([0.5, 0.5, 2])] * 3, _rows(rng)),
    "clusters": clusters,
    "Gaussian": _cloud(_mixed),
    "skewed": _cloud(lambda x, rng: _mixed(rng.gamma(rng.uniform(1, 4), size=x.shape), rng)),
    "banana": _cloud(lambda x, rng: x + np.eye(x.shape[1])[1] * x[:, :1] ** 2),
    "box": _cloud(lambda x, rng: rng.beta(a := rng.choice([0.5, 1]), a, x.shape)),
    "sphere": lambda rng: _noisy(
        list((x := rng.standard_normal((3, _rows(rng)))) / np.linalg.norm(x, axis=0)), rng
    ),
    "torus": lambda rng: _noisy(
        torus(rng.uniform(0.3, 0.5))(*rng.uniform(0, 2 * np.pi, (2, _rows(rng)))), rng
    ),
}
MENDED_ON: dict[str, Callable[[Rng], Array]] = {
    "wide, heavy tails": _factors(lambda rng, shape: rng.standard_t(3, shape)),
    "wide, branching": branching_counts,
    "wide, time course": time_course,
    "spiral": spiral,
    "sheet": sheet,
    "tree": tree,
    "saturated": _cloud(lambda x, rng: np.tanh(_mixed(x, rng))),
    "ratings": _cloud(lambda x, rng: _mixed(x, rng).round().clip(-2, 2)),
}
KEPT_APART: dict[str, Callable[[Rng], Array]] = {
    "wide, skewed factors": _factors(lambda rng, shape: rng.exponential(size=shape)),
    "wide, switches": _factors(lambda rng, shape: rng.integers(2, size=shape).astype(float)),
    "funnel": _cloud(lambda x, rng: np.c_[x[:, 0], x[:, 1:] * np.exp(x[:, :1] / 2)]),
    "wave": lambda rng: _noisy([t := rng.random(_rows(rng)), np.sin(rng.uniform(5, 15) * t)], rng),
    "cone": lambda rng: _noisy(
        [*circle(rng.uniform(0, 2 * np.pi, n := _rows(rng)), h := rng.random(n)), h], rng
    ),
    "lognormal": _cloud(lambda x, rng: np.exp(_mixed(x, rng) / 3)),
}
GROUPS = {"Developed on": DEVELOPED_ON, "Mended on": MENDED_ON, "Kept apart": KEPT_APART}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, default=9)
    given = parser.parse_args()
    for title, families in GROUPS.items():
        verdicts = []
        for name in (name for name in families if name.startswith((*given.names,) or "")):
            sets = (families[name](np.random.default_rng(seed)) for seed in range(given.seeds))
            determined = [quiet_fit(x, "auto", 0, progress=False).determined for x in sets]
            print(f"{name}: determined for seeds {np.flatnonzero(determined).tolist()}", flush=True)
            verdicts += determined
        print(f"{title}: {sum(verdicts)} of {len(verdicts)} are called determined.")


if __name__ == "__main__":
    main()
