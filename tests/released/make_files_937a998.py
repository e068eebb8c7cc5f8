"""Write ``files-937a998.zip``. This runs against commit 937a998, and against no later one."""

from pathlib import Path
from tempfile import TemporaryDirectory

import torch
from make_files import archive, checkpoint, creature, flows

import eqflow_core
from eqflow_core import _checkpoint, _files, data, dynamics, flow, metrics, score
from eqflow_core._methods import networks
from eqflow_core._recipe import CreatureTraining, Recipe
from eqflow_core.companion import own_creature
from eqflow_core.companion.store import Store
from eqflow_core.data.attractors import ATTRACTORS
from eqflow_core.score.creatures import creature_denoiser

RECIPE, ONE_STEP = Recipe(20, 16, 0.01), CreatureTraining(Recipe(1, 1, 1e-3))

with TemporaryDirectory() as name:
    folder = Path(name)
    settings = {"recipe": RECIPE, "system": data.PRESETS["maze"]}
    Store(folder / "store").fetch("thing", settings, lambda: {"x": torch.arange(3)}, version=1)
    expected = {
        "flows": flows(folder, networks, RECIPE, ATTRACTORS["van_der_pol"], log1p=True, pca=2),
        "creature": creature(folder, own_creature, ONE_STEP, creature_denoiser(), _files),
        "checkpoint": checkpoint(folder, _checkpoint, RECIPE),
    }
    archive(folder, "937a998", (eqflow_core, data, dynamics, flow, metrics, score), expected)
