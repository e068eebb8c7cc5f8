"""Phases from simulated expression matrices, in which 3% of the genes cycle.

python -m benchmarks.expression
"""

import time

import numpy as np

from eqflow_fit.fitting import quiet_fit

SHAPES = ((48, 10_000), (1_000, 5_000))


def counts(
    samples: int, genes: int, rng: np.random.Generator, amplitude: float = 0.6, factor: float = 0.7
) -> tuple[np.ndarray, np.ndarray]:
    """Negative binomial counts with uneven depth and a factor in a fifth of the genes, and the phases."""
    phases = rng.random(samples)
    sizes = amplitude * rng.uniform(0.5, 1.5, genes) * (np.arange(genes) < 0.03 * genes)
    levels, peaks = rng.normal(2, 1.5, genes), rng.random(genes)
    logs = levels + sizes * np.cos(2 * np.pi * (phases[:, None] - peaks))
    logs += rng.normal(0, factor, (samples, 1)) * rng.normal(size=genes) * (rng.random(genes) < 0.2)
    means = np.exp(logs + rng.normal(0, 0.5, (samples, 1)))
    return rng.poisson(means * rng.gamma(10, 0.1, means.shape)), phases


def phase_error(found: np.ndarray, true: np.ndarray) -> float:
    """The median error in turns, after the best shift and direction."""
    turns = (np.exp(2j * np.pi * (sign * found - true)) for sign in (1, -1))
    return min(float(np.median(abs(np.angle(each / each.mean())))) for each in turns) / (2 * np.pi)


def main() -> None:
    for shape in SHAPES:
        for amplitude, factor in ((0.6, 0.7), (0.35, 0.7), (0, 0.7), (0, 0)):
            for seed in range(3 if amplitude else 1):
                x, phases = counts(*shape, np.random.default_rng(seed), amplitude, factor)
                start, flow = time.perf_counter(), quiet_fit(x, "auto", 0, progress=False)
                error = "no phase"
                if flow.summary["phase"]:
                    error = f"{phase_error(flow.phase(x), phases):.3f}"
                print(
                    f"{shape}, amplitude {amplitude}, factor {factor}: {error}, determined: "
                    f"{flow.determined}, {time.perf_counter() - start:.0f} s"
                )


if __name__ == "__main__":
    main()
