"""Write ``files-937a998.zip``. This runs against commit 937a998, and against no later one."""

import inspect
import json
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import torch
from PIL import Image

import eqflow_core
from eqflow_core import _checkpoint, data, dynamics, flow, metrics, score
from eqflow_core._files import read_tensors, write_tensors
from eqflow_core._methods import networks
from eqflow_core._recipe import CreatureTraining, Recipe
from eqflow_core.companion import own_creature
from eqflow_core.companion.store import Store
from eqflow_core.data.attractors import ATTRACTORS
from eqflow_core.score.creatures import creature_denoiser

RECIPE = Recipe(20, 16, 0.01)


def flows(folder):
    networks.SCORE_RECIPE = networks.FLOW_RECIPE = RECIPE
    x = ATTRACTORS["van_der_pol"].snapshots(600, 0).numpy() + 5
    expected = {"x": x[:5].tolist()}
    for method in ("equations", "cycle", "neural", "training-free"):
        options = {"log1p": True, "pca": 2} if method == "cycle" else {}
        fitted = eqflow_core.fit(x, method, reverse=True, **options)
        fitted.save(folder / f"{method}.safetensors")
        expected[method] = {"v": fitted(x[:5]).tolist(), "summary": fitted.summary}
    return expected


def creature(folder):
    picture, out = folder / "firefly.png", folder / "life"
    Image.fromarray((255 * data.draw_target("firefly")[::8, ::8]).astype("uint8")).save(picture)
    own_creature._film = own_creature._report = lambda *_: None
    own_creature.bring_to_life(picture, out, 0, CreatureTraining(Recipe(1, 1, 1e-3)))
    tensors, info = read_tensors(out / "model.safetensors", "creature")
    coarse = {name: (16 * value).round() / 16 for name, value in tensors.items()}  # it compresses
    write_tensors(out / "model.safetensors", "creature", coarse, info)
    (out / ".eqflow-life.lock").unlink(missing_ok=True)
    denoiser = creature_denoiser()
    denoiser.load_state_dict({name: v for name, v in coarse.items() if name != "sprite"})
    return denoiser(torch.linspace(-1, 1, 192).view(1, 3, 8, 8), 10).tolist()


def checkpoint(folder):
    class Halfway(_checkpoint.Checkpoint):
        def save_if_due(self, model, optimisers, rngs, history):
            if len(history) == 15:
                super().save_if_due(model, optimisers, rngs, history)

    _checkpoint.SECONDS_BETWEEN_SAVES = 0
    saved = Halfway(folder / "checkpoint.safetensors")
    denoiser = score.train_point_denoiser(data.ring(100), RECIPE, checkpoint=saved)
    return denoiser(data.ring(3), 10).tolist()


with TemporaryDirectory() as name:
    folder = Path(name)
    settings = {"recipe": RECIPE, "system": data.PRESETS["maze"]}
    Store(folder / "store").fetch("thing", settings, lambda: {"x": torch.arange(3)}, version=1)
    shutil.rmtree(folder / "store/locks")
    packages = (eqflow_core, data, dynamics, flow, metrics, score)
    expected = {
        "flows": flows(folder),
        "creature": creature(folder),
        "checkpoint": checkpoint(folder),
        "names": {package.__name__: package.__all__ for package in packages},
        "parameters": {
            f"{package.__name__}.{name}": list(inspect.signature(value).parameters)
            for package in packages
            for name in package.__all__
            if callable(value := getattr(package, name))
        },
    }
    (folder / "expected.json").write_text(json.dumps(expected))
    shutil.make_archive(str(Path(__file__).with_name("files-937a998")), "zip", folder)
