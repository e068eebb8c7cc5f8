"""Scores from diffusion models."""

from eqflow_core.score.denoiser import Denoiser
from eqflow_core.score.diffusion import from_diffusers, generate
from eqflow_core.score.gaussian import GaussianMixture, spectral_denoiser
from eqflow_core.score.images import image_denoiser, train_image_denoiser
from eqflow_core.score.points import point_denoiser, train_point_denoiser
from eqflow_core.score.schedule import Schedule

__all__ = [
    "Denoiser",
    "GaussianMixture",
    "Schedule",
    "from_diffusers",
    "generate",
    "image_denoiser",
    "point_denoiser",
    "spectral_denoiser",
    "train_image_denoiser",
    "train_point_denoiser",
]
