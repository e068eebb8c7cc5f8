"""Write ``files-b5f0815.zip``. This runs against that commit, and against no later one."""

import inspect
import json
import shutil
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from dataclasses import replace

import torch
from PIL import Image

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
from eqflow_core import data, dynamics, flow, metrics, score, training
from eqflow_core._files import read_tensors, write_tensors
from eqflow_core._runtime import watched_by
from eqflow_core.fitting import networks
from eqflow_core.training import Recipe

RECIPE = Recipe(20, 16, 0.01)


def flows(folder):
    networks.SCORE_RECIPE = networks.FLOW_RECIPE = RECIPE
    x = ATTRACTORS["van_der_pol"].snapshots(600, 0).numpy() + 5
    expected = {"x": x[:5].tolist()}
    for method in ("equations", "cycle", "neural", "training-free"):
        fitted = eqflow_core.fit(x, method, reverse=True)
        fitted.save(folder / f"{method}.safetensors")
        expected[method] = {"v": fitted(x[:5]).tolist(), "summary": fitted.summary}
    return expected


def creature(folder):
    picture, out = folder / "firefly.png", folder / "life"
    Image.fromarray((255 * data.draw_target("firefly")[::8, ::8]).astype("uint8")).save(picture)
    life._film = life._report = lambda *_: None
    life.bring_to_life(picture, out, 0, CreatureTraining(Recipe(1, 1, 1e-3)))
    tensors, info = read_tensors(out / "model.safetensors", "creature")
    coarse = {name: (16 * value).round() / 16 for name, value in tensors.items()}  # it compresses
    write_tensors(out / "model.safetensors", "creature", coarse, info)
    (out / ".eqflow-life.lock").unlink(missing_ok=True)
    denoiser = creature_denoiser()
    denoiser.load_state_dict({name: v for name, v in coarse.items() if name != "sprite"})
    return denoiser(torch.linspace(-1, 1, 192).view(1, 3, 8, 8), 10).tolist()


def checkpoint(folder):
    class Halfway(checkpoints.Checkpoint):
        def save_if_due(self, model, optimisers, rngs, history):
            if len(history) == 15:
                super().save_if_due(model, optimisers, rngs, history)

    saved = Halfway(folder / "checkpoint.safetensors")
    denoiser = score.train_point_denoiser(data.ring(100), RECIPE, checkpoint=saved)
    return denoiser(data.ring(3), 10).tolist()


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
    shutil.rmtree(folder / "store/locks")
    return ring.flows()(ring.points[:3]).tolist()


checkpoints.SECONDS_BETWEEN_SAVES = 0
with TemporaryDirectory() as name:
    folder, packages = Path(name), (eqflow_core, data, dynamics, flow, metrics, score, training)
    shipped = {path.name: read_tensors(path, "result")[1] for path in SHIPPED.glob("*.safetensors")}
    expected = {
        "flows": flows(folder),
        "creature": creature(folder),
        "checkpoint": checkpoint(folder),
        "store": store(folder),
        "models": sorted(name for name, info in shipped.items() if info["weights"]),
        "claims": sorted(json.loads(Path("_build/results.json").read_bytes())["claims"]),
        "names": {package.__name__: package.__all__ for package in packages},
        "parameters": {
            f"{package.__name__}.{name}": list(inspect.signature(value).parameters)
            for package in packages
            for name in package.__all__
            if callable(value := getattr(package, name))
        },
    }
    (folder / "expected.json").write_text(json.dumps(expected))
    shutil.make_archive(str(Path(__file__).with_name("files-b5f0815")), "zip", folder)
