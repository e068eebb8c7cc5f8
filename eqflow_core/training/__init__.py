"""How networks are trained. The settings load without torch, so that a command can check them."""

from eqflow_core.training.recipe import FLOW_RECIPE, SCORE_RECIPE, ImageTraining, Recipe

__all__ = ["FLOW_RECIPE", "SCORE_RECIPE", "ImageTraining", "Recipe"]
