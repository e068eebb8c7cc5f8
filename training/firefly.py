"""Train the firefly's U-Net by the authors' recipe, or go on from the checkpoint in this folder."""

import os
from dataclasses import replace
from pathlib import Path

from eqflow_companion.profiles.table import PAPER
from eqflow_companion.protocols import cached
from eqflow_companion.protocols.drawings import paper_creature
from eqflow_companion.protocols.images import Scenery
from eqflow_companion.protocols.networks import unet_weights

assert PAPER.creature_unet
SCENES = Scenery("firefly", paper_creature("firefly"), copies=10)
RECIPE = replace(PAPER.creature_unet, keep_early=True, bfloat16=True)

if __name__ == "__main__":
    os.environ["EQFLOW_STORE"] = str(Path(__file__).resolve().parent)
    errors = cached(unet_weights, SCENES, RECIPE)["errors"]
    print(f"The model is in {os.environ['EQFLOW_STORE']}. Its squared error is {errors[-1]:.2g}.")
