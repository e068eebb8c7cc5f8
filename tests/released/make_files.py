"""What the ``make_files_COMMIT.py`` scripts share. Modules that have moved are passed in.

Run each script from a checkout of its commit, with ``PYTHONPATH=.``.
"""

import inspect
import json
import shutil
from pathlib import Path

import torch
from PIL import Image

import eqflow_core
from eqflow_core import data, score


def flows(folder, networks, recipe, attractor, **cycle_options):
    networks.SCORE_RECIPE = networks.FLOW_RECIPE = recipe
    x = attractor.snapshots(600, 0).numpy() + 5
    expected = {"x": x[:5].tolist()}
    for method in ("equations", "cycle", "neural", "training-free"):
        options = cycle_options if method == "cycle" else {}
        fitted = eqflow_core.fit(x, method, reverse=True, **options)
        fitted.save(folder / f"{method}.safetensors")
        expected[method] = {"v": fitted(x[:5]).tolist(), "summary": fitted.summary}
    return expected


def round_weights(path, kind, files, steps=16):
    """Round a file's tensors, so that it compresses. Adding 0 takes the sign off zeros."""
    tensors, info = files.read_tensors(path, kind)
    coarse = {name: ((steps * t).round() / steps + 0).to(t.dtype) for name, t in tensors.items()}
    files.write_tensors(path, kind, coarse, info)
    return coarse


def creature(folder, life, training, denoiser, files):
    picture, out = folder / "firefly.png", folder / "life"
    Image.fromarray((255 * data.draw_target("firefly")[::8, ::8]).astype("uint8")).save(picture)
    life._film = life._report = lambda *_: None
    life.bring_to_life(picture, out, 0, training)
    coarse = round_weights(out / "model.safetensors", "creature", files)
    (out / ".eqflow-life.lock").unlink(missing_ok=True)
    denoiser.load_state_dict({name: v for name, v in coarse.items() if name != "sprite"})
    return denoiser(torch.linspace(-1, 1, 192).view(1, 3, 8, 8), 10).tolist()


def checkpoint(folder, checkpoints, recipe):
    class Halfway(checkpoints.Checkpoint):
        def save_if_due(self, model, optimisers, rngs, history):
            if len(history) == 15:
                super().save_if_due(model, optimisers, rngs, history)

    checkpoints.SECONDS_BETWEEN_SAVES = 0
    saved = Halfway(folder / "checkpoint.safetensors")
    denoiser = score.train_point_denoiser(data.ring(100), recipe, checkpoint=saved)
    return denoiser(data.ring(3), 10).tolist()


def archive(folder, commit, packages, expected):
    """Add the public names and their parameters to ``expected``, and zip it with the files."""
    expected["names"] = {package.__name__: package.__all__ for package in packages}
    expected["parameters"] = {
        f"{package.__name__}.{name}": list(inspect.signature(value).parameters)
        for package in packages
        for name in package.__all__
        if callable(value := getattr(package, name))
    }
    (folder / "expected.json").write_text(json.dumps(expected))
    shutil.rmtree(folder / "store/locks")
    shutil.make_archive(str(Path(__file__).with_name(f"files-{commit}")), "zip", folder)
