"""Compute a random fifth of each kind of shipped record again, in full, and compare.

    python -m benchmarks.records OUT [--seed N] [--kinds KIND ...]

The other records are copied to where ``eqflow book --recompute`` resumes from, so that it makes just these.
"""

import argparse
import math
import os
import random
import shutil
from collections import defaultdict
from pathlib import Path

import torch

from eqflow_companion.build.plan import make_plan
from eqflow_companion.build.run import WORK, build
from eqflow_companion.store.kinds import KINDS, kind_of
from eqflow_companion.store.places import SHIPPED
from eqflow_core.files import read_tensors

SHARE = 1 / 5


def difference(first: Path, second: Path) -> float:
    """The largest between two records, leaving out their films. It is infinite if their shapes differ."""
    a, b = (read_tensors(path, "result")[0] for path in (first, second))
    names = [name for name, value in a.items() if value.dtype != torch.uint8 and value.numel()]
    if any(a[name].shape != b[name].shape for name in names):
        return math.inf
    gaps = (a[name].double().nan_to_num() - b[name].double().nan_to_num() for name in names)
    return max(float(gap.abs().max()) for gap in gaps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    given, records = parser.parse_args(), defaultdict(list)
    out, rng = given.out.resolve(), random.Random(given.seed)
    for path in sorted(SHIPPED.glob("*.safetensors")):
        if KINDS[kind := kind_of(path.name)].sample:
            records[kind].append(path)
    chosen = {kind: rng.sample(x, math.ceil(SHARE * len(x))) for kind, x in records.items()}
    chosen = {kind: paths for kind, paths in chosen.items() if kind in given.kinds}

    (fresh := out / WORK / "recompute" / "store").mkdir(parents=True, exist_ok=True)
    for kind, paths in records.items():
        for path in set(paths) - set(chosen.get(kind, ())):
            shutil.copy(path, fresh)
    os.environ["EQFLOW_STORE"] = str(out / "models")  # so that no model of an earlier run helps
    build(make_plan(None), out, "recompute")
    for kind, paths in chosen.items():
        worst = max(difference(path, fresh / path.name) for path in paths)
        print(
            f"{KINDS[kind].title}: {len(paths)} of {len(records[kind])}, differing by {worst:.1g}"
        )


if __name__ == "__main__":
    main()
