"""The default fit to systems that noise drives, from 20,000 rows each.

python -m benchmarks.driven [--stadion]

That option scores ``stadion`` in its place, and needs: pip install stadion 'jax<0.5'
"""

import sys
from concurrent.futures import ProcessPoolExecutor

from benchmarks.attractors import stadion
from benchmarks.driven_systems import AMBIGUOUS, DRIVEN, signed_cosine
from eqflow_fit.fitting import quiet_fit

ROWS = 20_000


def ours(name: str) -> str:
    system = (DRIVEN | AMBIGUOUS)[name]
    x = system.snapshots(ROWS, 0)
    flow = quiet_fit(x, "auto", 0, progress=False)
    terms = sum(len(equation["terms"]) for equation in flow.summary["equations"] or [])
    return (
        f"{name}: cosine {signed_cosine(x, flow(x), system.drift(x)):+.3f}, {terms} terms (true: "
        f"{system.terms}), noise: {flow.summary['noise']}, determined: {flow.determined}"
    )


def theirs(name: str) -> str:
    x = DRIVEN[name].snapshots(ROWS, 0)
    return f"{name}: cosine {signed_cosine(x, stadion(x)[0](x), DRIVEN[name].drift(x)):+.3f}"


if __name__ == "__main__":
    score, names = (theirs, DRIVEN) if "--stadion" in sys.argv else (ours, DRIVEN | AMBIGUOUS)
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:  # stadion fails on a second fit
        for line in pool.map(score, names):
            print(line, flush=True)
