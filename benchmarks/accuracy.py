"""Score and time the default fit: on systems that set none of its thresholds, and at scale.

python -m benchmarks.accuracy
"""

import time
from collections.abc import Callable

import torch
from torch import Tensor

from benchmarks.equations import NOISE, ROWS, noisy_lorenz, plain
from benchmarks.harness import peak_bytes
from eqflow_companion.experiments.attractors import ATTRACTORS, Attractor, measured
from eqflow_companion.experiments.tracked import fidelity
from eqflow_core.fitting.fit import quiet_fit

LORENZ_RUNS = 20
LORENZ = {(0, "x1"): -10, (0, "x2"): 10, (1, "x1"): 28, (1, "x2"): -1, (1, "x1*x3"): -1}
LORENZ |= {(2, "x3"): -8 / 3, (2, "x1*x2"): 1}


def system(
    title: str, rates: Callable[..., list[Tensor]], terms: int, start: tuple[float, ...], dt: float
) -> Attractor:
    return Attractor(title, lambda s: torch.stack(rates(*s.unbind(-1)), -1), terms, start, dt, 0.01)


# fmt: off
UNSEEN = [
    system("Sakarya", lambda x, y, z: [y - x + y*z, 0.4*x*z - x - y, z - 0.3*x*y], 8, (1, -1, 1), 0.02),
    system("Qi", lambda x, y, z: [38*(y - x) + y*z, 80*x + y - x*z, x*y - 8/3*z], 8, (3, 4, 60), 0.003),
    system("Pehlivan", lambda x, y, z: [y - x, 0.5*y - x*z, x*y - 0.5], 6, (1, 1, 0), 0.08),
    system("Wei", lambda x, y, z: [-y, x + z, 2*y*y + x*z - 0.35], 6, (-1.6, 0.82, 1.9), 0.08),
    system("Rössler 4", lambda x, y, z: [-y - z, x, 0.5*(y - y*y - z)], 6, (0.1, 0.1, 0.1), 0.1),
    system("Liu-Chen", lambda x, y, z: [0.4*x - y*z, x*z - 12*y, x*y - 5*z], 6, (1, 1, 1), 0.03),
    system("Vallis", lambda x, y, z: [102*y - 3*x, x*z - y, 1 - x*y - z], 7, (1, 0.2, 0), 0.03),
    system("Hyperchaotic Chen", lambda x, y, z, w: [35*(y - x) + w, 7*x - x*z + 12*y, x*y - 3*z,
                                                    y*z + 0.5*w], 10, (3, 4, 15, 0), 0.01),
    Attractor("Lorenz-96 in 7-D", ATTRACTORS["lorenz_96"].field, 28, (8,) * 7, 0.02),
]
# fmt: on


def scaling() -> None:
    for rows in (ROWS, 100_000, 1_000_000):
        x = noisy_lorenz(rows)
        start = time.perf_counter()
        quiet_fit(x, "auto", 0, progress=False)
        peak = peak_bytes() / 1e9
        print(f"{rows:,} Lorenz rows: {time.perf_counter() - start:.1f} s, {peak:.2f} GB so far")


def unseen() -> None:
    for attractor in UNSEEN:
        states = attractor.snapshots(ROWS, 0)
        x, start = measured(states, NOISE, 0), time.perf_counter()
        flow = quiet_fit(x, "auto", 0, progress=False)
        taken, baseline = time.perf_counter() - start, plain(x)
        ours, theirs = fidelity(states, torch.stack([flow(x), baseline]), attractor.field(states))
        terms = sum(len(equation["terms"]) for equation in flow.summary["equations"] or [])
        print(
            f"{attractor.title}: {flow.method}, cosine {ours:.4f} (plain {theirs:.4f}), {terms} "
            f"terms of {attractor.terms}, {taken:.0f} s, determined: {flow.determined}"
        )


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
    unseen()
    lorenz_terms()
