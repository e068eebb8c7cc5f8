"""Each command, notebook and example as a whole process, on a small input and one ten times as large.

python -m benchmarks.commands [WORD ...]    only the rows whose names hold one of the words
"""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import chdir
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

from eqflow_companion.build.plan import notebooks
from eqflow_companion.store.places import SOURCES
from eqflow_core import data

SCRIPTS = Path(sys.executable).parent
Command = list[str | Path]


def table(rows: int) -> Path:
    np.savetxt(
        path := Path(f"{rows}.csv"), data.ATTRACTORS["lorenz"].snapshots(rows, 1), delimiter=","
    )
    return path


def fit_table(times: int) -> Command:
    return [SCRIPTS / "eqflow", "fit", table(2_000 * times), "--out", "out"]


def fit_images(times: int) -> Command:
    np.save("images.npy", data.final_states(data.PRESETS["waves"], 20 * times, 48, 1_500, seed=1))
    return [SCRIPTS / "eqflow", "fit", "images.npy", "--method", "gaussian", "--out", "out"]


def life(times: int) -> Command:
    picture = Image.fromarray((255 * data.draw_target("firefly")).astype(np.uint8))
    picture.resize([round(1_000 * times**0.5)] * 2).save("drawing.png")
    return [SCRIPTS / "eqflow", "life", "drawing.png", "--out", "out"]


def compare(times: int) -> Command:
    results = json.loads((SOURCES / ".ci/results.json").read_bytes())
    claims = {f"{id}.{n}": claim for id, claim in results["claims"].items() for n in range(times)}
    Path("results.json").write_text(json.dumps(results | {"claims": claims}))
    return [SCRIPTS / "eqflow", "compare", "results.json", "results.json"]


def notebook(name: str, times: int = 0) -> Command:
    parameters: Command = ["-p", "data", table(2_000 * times)] if times else []
    return [SCRIPTS / "papermill", notebooks()[name], "out.ipynb", *parameters]


def api_examples(times: int) -> Command:
    blocks = re.findall(r"```python\n(.*?)```", (SOURCES / "book/api.md").read_text("utf-8"), re.S)
    code = "\n".join(blocks).replace("data.ring()", f"data.ring({10_000 * times})")
    return [sys.executable, "-c", code.replace("10_000", str(10_000 * times))]


def seconds(command: Callable[[], Command]) -> float:
    """On the clock, in a new folder and from an empty store."""
    with TemporaryDirectory() as folder, chdir(folder):
        words, start = command(), time.perf_counter()
        store = {"EQFLOW_STORE": str(Path(folder, "store"))}
        subprocess.run(words, check=True, capture_output=True, env=os.environ | store)
        return time.perf_counter() - start


SCALED: dict[str, Callable[[int], Command]] = {
    "eqflow fit, 2,000 rows": fit_table,
    "eqflow fit, 20 images": fit_images,
    "eqflow life, 1 megapixel": life,
    "eqflow compare, the book's claims": compare,
    "X2, 2,000 rows": partial(notebook, "X2_your_data"),
    "X4, 2,000 rows": partial(notebook, "X4_your_system"),
    "The API page, 10,000 points": api_examples,
}
FIXED: dict[str, Callable[[], Command]] = {
    f"eqflow {words}": partial(list, [SCRIPTS / "eqflow", *words.split()])
    for words in (
        "--help",
        "book --estimate",
        "train --estimate",
        "train",
        "book --no-html",
        "book",
    )
} | {name: partial(notebook, name) for name in notebooks()}

if __name__ == "__main__":
    for name in [*SCALED, *FIXED]:
        if not any(word in name for word in sys.argv[1:] or [""]):
            continue
        if name in FIXED:
            print(f"{name}: {seconds(FIXED[name]):.2f} s", flush=True)
        else:
            small, large = (seconds(partial(SCALED[name], times)) for times in (1, 10))
            print(
                f"{name}: {small:.1f} s; tenfold {large:.1f} s ({large / small:.1f}×)", flush=True
            )
