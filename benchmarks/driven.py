"""``stadion`` on the systems that noise drives, for the table of X1.

pip install stadion 'jax<0.5'
python -m benchmarks.driven [NAME ...]
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor

import pandas as pd

from benchmarks.attractors import stadion
from eqflow_companion.chapters.equations import STADION_DRIVEN
from eqflow_companion.protocols.driven import DRIVEN, signed_cosine


def score(name: str) -> dict[str, object]:
    x, start = DRIVEN[name].snapshots(20_000, 0), time.process_time()
    cosine = float(signed_cosine(x, stadion(x)[0](x), DRIVEN[name].drift(x)))
    print(f"{name}: cosine {cosine:+.4f}, {time.process_time() - start:.0f} s", flush=True)
    return {"system": name, "cosine": round(cosine, 4)}


if __name__ == "__main__":
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:  # it fails on a second fit
        for row in pool.map(score, sys.argv[1:] or DRIVEN):
            table = pd.concat([pd.read_csv(STADION_DRIVEN), pd.DataFrame([row])])
            table.drop_duplicates("system", keep="last").to_csv(STADION_DRIVEN, index=False)
