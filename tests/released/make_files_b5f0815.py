"""Write ``files-b5f0815.zip``. This runs against that commit, and against no later one."""

import json
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from dataclasses import replace

from make_files import archive, checkpoint, creature, flows

import eqflow_core
from eqflow_companion.creatures.denoisers import creature_denoiser
from eqflow_companion.creatures.recipe import CreatureTraining
from eqflow_companion.experiments import planar
from eqflow_companion.experiments.attractors import ATTRACTORS
from eqflow_companion.experiments.points import System
from eqflow_companion.store import checkpoint as checkpoints
from eqflow_companion.store.places import SHIPPED
from eqflow_companion.store.results import Store
from eqflow_companion.store.study import Study
from eqflow_companion.tools import life
from eqflow_core import _files, data, dynamics, flow, metrics, score, training
from eqflow_core._files import read_tensors
from eqflow_core._runtime import watched_by
from eqflow_core.fitting import networks
from eqflow_core.training import Recipe

RECIPE, ONE_STEP = Recipe(20, 16, 0.01), CreatureTraining(Recipe(1, 1, 1e-3))


def store(folder):
    """The ring's score, flows and a record of theirs, and the moons' score, interrupted."""

    class Interrupt:
        def on_step(self, label, done, total):
            if done == 50:
                raise KeyboardInterrupt

        def on_loss(self, loss): ...

    study = replace(Study.open("smoke", seed=3), store=Store(folder / "store"))
    ring = System.of(study, "ring")
    planar.final_drifts(ring)
    with watched_by(Interrupt()), suppress(KeyboardInterrupt):
        System.of(study, "two_moons").denoiser  # noqa: B018
    return ring.flows()(ring.points[:3]).tolist()


checkpoints.SECONDS_BETWEEN_SAVES = 0
with TemporaryDirectory() as name:
    folder, packages = Path(name), (eqflow_core, data, dynamics, flow, metrics, score, training)
    shipped = {path.name: read_tensors(path, "result")[1] for path in SHIPPED.glob("*.safetensors")}
    expected = {
        "flows": flows(folder, networks, RECIPE, ATTRACTORS["van_der_pol"]),
        "creature": creature(folder, life, ONE_STEP, creature_denoiser(), _files),
        "checkpoint": checkpoint(folder, checkpoints, RECIPE),
        "store": store(folder),
        "models": sorted(name for name, info in shipped.items() if info["weights"]),
        "claims": sorted(json.loads(Path("_build/results.json").read_bytes())["claims"]),
    }
    archive(folder, "b5f0815", packages, expected)
