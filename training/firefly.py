"""Train the firefly's U-Net by the authors' recipe, or go on from the checkpoint in the store."""

from eqflow_companion.profiles.table import PAPER
from eqflow_companion.protocols import cached
from eqflow_companion.protocols.drawings import paper_creature
from eqflow_companion.protocols.images import Scenery
from eqflow_companion.protocols.networks import unet_weights

assert PAPER.creature_unet
SCENES, RECIPE = Scenery("firefly", paper_creature("firefly"), copies=10), PAPER.creature_unet

if __name__ == "__main__":
    print(cached(unet_weights, SCENES, RECIPE)["errors"])
