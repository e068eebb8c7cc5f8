"""Time the book's 100 Lorenz flows, beside Algorithm 1 at the authors' settings, in one run."""

import math
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from eqflow_core.companion.experiments.points import System
from eqflow_core.companion.profiles import PAPER
from eqflow_core.companion.store import Store
from eqflow_core.companion.study import Study
from eqflow_core.flow import train_flows
from eqflow_core.metrics import self_similarity

SAMPLED_STEPS = 200


def main() -> None:
    with TemporaryDirectory() as empty:
        system = System.of(replace(Study.open("laptop"), store=Store(Path(empty))), "lorenz")
        score = system.score
        start = time.perf_counter()
        flows, _ = system.ensemble()
        fast = time.perf_counter() - start

    sample = replace(PAPER.flow_recipe, steps=SAMPLED_STEPS)
    steps = (PAPER.flow_epochs or 0) * math.ceil(len(system.points) / sample.batch)
    start = time.perf_counter()
    train_flows(system.points, score, system.alpha, [0], sample, exact=False, label=None)
    plain = (time.perf_counter() - start) / SAMPLED_STEPS * steps * len(flows)

    agreement = self_similarity(flows(system.scaled(1_024))).mean()
    print(f"{len(flows)} flows, laptop recipe: {fast:.0f} s, self-similarity {agreement:.3f}")
    print(f"Algorithm 1, authors' settings: {plain / 3600:.1f} h, from {SAMPLED_STEPS} steps")
    print(f"Ratio: {plain / fast:.0f}")


if __name__ == "__main__":
    main()
