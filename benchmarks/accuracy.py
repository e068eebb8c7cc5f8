"""The default fit on Lorenz: its time at scale, its terms, and how often its intervals hold.

python -m benchmarks.accuracy
"""

import time

import torch

from benchmarks.equations import NOISE, ROWS, noisy_lorenz
from benchmarks.harness import peak_bytes
from eqflow_companion.protocols.attractors import ATTRACTORS, measured
from eqflow_fit.fitting import quiet_fit

LORENZ_RUNS = 20
LORENZ = {(0, "x1"): -10.0, (0, "x2"): 10, (1, "x1"): 28, (1, "x2"): -1, (1, "x1*x3"): -1}
LORENZ |= {(2, "x3"): -8 / 3, (2, "x1*x2"): 1}


def scaling() -> None:
    for rows in (ROWS, 100_000, 1_000_000):
        x = noisy_lorenz(rows)
        start = time.perf_counter()
        quiet_fit(x, "auto", 0, progress=False)
        peak = peak_bytes() / 1e9
        print(f"{rows:,} Lorenz rows: {time.perf_counter() - start:.1f} s, {peak:.2f} GB so far")


def lorenz_terms() -> None:
    errors, covered = [], []
    for seed in range(LORENZ_RUNS):
        states = ATTRACTORS["lorenz"].snapshots(ROWS, seed)
        x = measured(states, NOISE, seed)
        speed = (ATTRACTORS["lorenz"].field(states) / x.std(0)).square().sum(1).mean().sqrt()
        equations = quiet_fit(x, "auto", seed, progress=False).summary["equations"]
        found = {(i, t["term"]): t for i in range(3) for t in equations[i]["terms"]}
        if set(found) == set(LORENZ):
            ratios = torch.tensor([found[k]["coefficient"] / c for k, c in LORENZ.items()])
            covered += [found[k]["low"] < c / speed < found[k]["high"] for k, c in LORENZ.items()]
            errors.append(float((ratios / ratios.median() - 1).abs().max()))
    print(
        f"Lorenz: exactly the seven terms in {len(errors)} of {LORENZ_RUNS} runs, all within 5% in "
        f"{sum(error < 0.05 for error in errors)}, worst error {max(errors):.1%}; the 95% "
        f"intervals hold the truth {sum(covered) / len(covered):.0%} of the time"
    )


if __name__ == "__main__":
    scaling()
    lorenz_terms()
