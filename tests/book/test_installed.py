"""The wheel, in an environment of its own. The book of the other tests is built by it too."""

import json
import subprocess

import numpy as np
from PIL import Image

from eqflow_companion.store.places import SHIPPED
from eqflow_core.data import draw_target

TINY_LIFE = """
import sys
from functools import partial
from eqflow_companion import cli
from eqflow_companion.commands import life as own
from eqflow_companion.profiles.table import SMOKE
own.bring_to_life = partial(own.bring_to_life, training=SMOKE.creature_compact, run=SMOKE.compact_run)
sys.exit(cli.main())
"""


def test_the_environment_runs_its_own_copy_with_the_shipped_weights(installed, tmp_path):
    code = "from eqflow_companion.store.places import *; print(SHIPPED); print(SOURCES)"
    command = [installed.python, "-X", "utf8", "-c", code]
    places = subprocess.check_output(command, cwd=tmp_path, encoding="utf-8").splitlines()
    assert places == [str(installed.package / name) for name in ("store/weights", "_book")]
    shipped = {path.name for path in (installed.package / "store/weights").iterdir()}
    assert shipped == {path.name for path in SHIPPED.iterdir()}


def test_every_command_runs_and_writes_nothing_inside_the_package(installed, out, tmp_path):
    angle = np.random.default_rng(0).uniform(0, 2 * np.pi, 400)
    np.savetxt(tmp_path / "mes données.csv", np.c_[np.cos(angle), np.sin(angle)], delimiter=",")
    Image.fromarray((255 * draw_target("firefly")).astype("uint8")).save(tmp_path / "bête 1.png")
    for command in (
        [installed.eqflow, "fit", "mes données.csv", "--method", "cycle", "--out", "le flot é"],
        [installed.python, "-c", TINY_LIFE, "life", "bête 1.png", "--out", "la vie é"],
    ):
        subprocess.run(command, cwd=tmp_path, check=True)
    assert json.loads((tmp_path / "le flot é/summary.json").read_bytes())["rows"] == 400
    assert "mes données.csv" in (tmp_path / "le flot é/report.html").read_text("utf-8")
    assert Image.open(tmp_path / "la vie é/animation.gif").n_frames > 1
    assert (out / "html/index.html").exists()
    assert installed.files() == installed.files_at_first
