"""Write ``files-579c974.zip``. This runs against that commit, and against no later one."""

import os
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from make_files import archive, checkpoint, creature, flows, round_weights

import eqflow_core
from eqflow_companion import settings
from eqflow_companion.commands import life
from eqflow_companion.life.denoisers import creature_denoiser
from eqflow_companion.protocols import cached, learned_flows, table_2
from eqflow_companion.protocols.attractors import ATTRACTORS
from eqflow_companion.protocols.drift import final_drifts
from eqflow_companion.protocols.images import Pattern
from eqflow_companion.protocols.networks import compact, unet
from eqflow_companion.protocols.points import System
from eqflow_companion.protocols.snapshots import Planar
from eqflow_companion.store import checkpoint as checkpoints
from eqflow_core import data, dynamics, files, flow, metrics, score, training
from eqflow_core.training import ImageTraining, Recipe
from eqflow_fit.methods import networks

RECIPE, ONE_STEP = Recipe(20, 16, 0.01), Recipe(1, 1, 1e-3)


def denoiser(folder):
    trained = score.train_point_denoiser(data.ring(100), RECIPE)
    trained.save(folder / "denoiser.safetensors")
    return trained(data.ring(3), 10).tolist()


def store(folder):
    """A model of each kind, and results that are filed under flows and under an image model."""
    os.environ["EQFLOW_STORE"] = str(folder)
    how = {"recipe": RECIPE, "epochs": None}
    ring = System(Planar("ring"), settings.ScoreTraining(**how), settings.FlowTraining(**how))
    stack = learned_flows(ring.model, ring.flows, 2, stack=2)
    drift = cached(final_drifts, ring.model, stack, settings.Drift(points=16, steps=5))

    waves = Pattern("waves", data.PRESETS["waves"], settings.Simulation(side=32, steps=200))
    for train in (unet, compact):
        how = settings.NetTraining(training=ImageTraining(train.__name__, ONE_STEP), images=2)
        train(waves, how)
        round_weights(next(folder.glob(f"{train.__name__}-*")), "result", files, steps=4)
    trial = cached(table_2, compact(waves, how), settings.ShortRun(steps=2, every=1), starts=1)
    next(folder.glob("images-*")).unlink()
    return {
        "flows": stack(data.ring(3)).tolist(),
        "drift": drift["learned"].tolist(),
        "cosine": trial["cosine"].tolist(),
    }


with TemporaryDirectory() as name:
    folder, how = Path(name), settings.CreatureTraining(ONE_STEP)
    shutil.copy(".ci/results.json", folder)
    expected = {
        "flows": flows(folder, networks, RECIPE, ATTRACTORS["van_der_pol"]),
        "denoiser": denoiser(folder),
        "store": store(folder / "store"),
        "creature": creature(folder, life, how, creature_denoiser(), files),
        "checkpoint": checkpoint(folder, checkpoints, RECIPE),
    }
    packages = eqflow_core, data, dynamics, flow, metrics, score, training
    archive(folder, "579c974", packages, expected)
