"""The three sizes of the book."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

from eqflow_companion.creatures.recipe import CREATURE_TRAINING, CreatureTraining
from eqflow_core.training import (
    FLOW_RECIPE,
    SCORE_RECIPE,
    ImageTraining,
    Recipe,
)

AUTHORS_FLOW_RECIPE = replace(FLOW_RECIPE, batch=2_048, rate=0.01, decay="constant")
AUTHORS_FLOW_EPOCHS = 512
# 100 epochs over 8,192 images
AUTHORS_UNET = ImageTraining(
    "unet",
    Recipe(12_800, batch=64, rate=1e-3, decay="cosine", weight_decay=0.01, decoupled=True),
    all_levels=True,
    augment=False,
)
COMPACT = ImageTraining(
    "compact", Recipe(12_000, batch=1, rate=2.5e-3), stained=0.15, largest_gradient=0.01
)
# The authors' network and objective, with what makes them converge on one image a step
PATTERN_UNET = ImageTraining(
    "unet",
    Recipe(3_000, batch=1, rate=2e-3, warm_up=100),
    all_levels=True,
    largest_gradient=1.0,
    muon_rate=0.008,
    focus=0.6,
)
# No mirrors or turns: the taiji has a handedness, and any bias of direction must stay the network's.
CREATURE_UNET = ImageTraining(
    "unet",
    Recipe(2_400, batch=1, rate=3e-3, warm_up=100),
    all_levels=True,
    augment=False,
    largest_gradient=1.0,
    muon_rate=0.012,
    focus=0.5,
)
# As many steps as the U-Net manages in the CPU time that COMPACT takes
RIVAL_UNET = ImageTraining(
    "unet", Recipe(700, batch=1, rate=3e-3), stained=0.15, largest_gradient=1.0
)


@dataclass(frozen=True)
class Settings:
    """Everything that a result may depend on. The defaults are the ``laptop`` profile."""

    profile: str = "laptop"
    seed: int = 0
    cell_seconds: int = 3_600
    workers: int = 2  # chapters that run at once

    # Points
    lorenz_steps: int = 5_000
    score_recipe: Recipe = SCORE_RECIPE
    flow_recipe: Recipe = FLOW_RECIPE
    flow_epochs: int | None = None  # if set, it decides the recipe's steps for each data set
    exact_loss: bool = True
    tau: float = 0.2
    k: float = 10.0
    eta: float = 0.25
    n_models: int = 100
    stack: int = 10  # models trained, and stored, together
    side_models: int = 6  # models for each condition of a side experiment
    long_models: int = 4  # trained with the authors' optimiser, as a control on ours
    long_epochs: int = AUTHORS_FLOW_EPOCHS
    data_seeds: int = 6
    other_ks: tuple[float, ...] = (1.0, 3.0, 30.0, 100.0, float("inf"))
    other_taus: tuple[float, ...] = (0.05, 0.1, 0.3, 0.4)
    horizon: int = 2_000
    paper_window: int = 250
    mmd_models: int = 64
    mmd_steps: int = 100
    bandwidth: float = 0.5

    # Turing patterns
    grid: int = 128
    settling_steps: int = 10_000
    training_runs: int = 256
    held_out_runs: int = 32
    image_training: ImageTraining = COMPACT
    contenders: tuple[ImageTraining, ImageTraining] = (COMPACT, RIVAL_UNET)
    pattern_unet: ImageTraining = PATTERN_UNET
    gamma: float = 1.0
    image_eta: float = 0.1
    stepping: Literal["exponential", "heun"] = (
        "exponential"  # for films; Table 2 always uses Heun's method
    )
    starts: int = 6
    baseline_draws: int = 2  # for each start
    table_steps: int = 200
    movie_steps: int = 500
    long_steps: int = 1_500

    # Creatures
    creature_training: CreatureTraining | ImageTraining = CREATURE_TRAINING
    designed_training: CreatureTraining = CREATURE_TRAINING
    creature_unet: ImageTraining = CREATURE_UNET
    training_scenes: int = 1_024  # for the U-Net; the creature network never sees a scene twice
    canvas: int = 128
    birth: Literal["reverse diffusion", "uniform"] = "reverse diffusion"
    from_scene: int = 0
    life_steps: int = 2_000
    life_seeds: int = 3
    lone_creatures: int = 24

    # Skew kernels
    channels: int = 3
    radius: int = 2

    # Beyond the paper
    snapshots: int = 20_000
    repeats: int = 3  # data sets for each condition
    curve_sizes: tuple[int, ...] = (500, 1_000, 2_000, 5_000)
    curve_noises: tuple[float, ...] = (0.05, 0.1, 0.2, 0.3)
    equation_runs: int = 128
    data: str = ""
    columns: str = ""
    method: str = "auto"
    order: str = ""
    log1p: int = 0


def as_plain(settings: Any) -> dict[str, Any]:
    """Settings as they are stored. Unset ones are left out, so a new option renames no old file."""
    return asdict(settings, dict_factory=lambda items: {k: v for k, v in items if v is not None})


LAPTOP = Settings()

_TINY_COMPACT = replace(COMPACT, recipe=Recipe(40, batch=2, rate=2.5e-3))
_TINY_CREATURE = CreatureTraining(Recipe(60, batch=2, rate=2e-3))
SMOKE = replace(
    LAPTOP,
    profile="smoke",
    cell_seconds=600,
    lorenz_steps=300,
    score_recipe=Recipe(steps=150, batch=256, rate=0.01),
    flow_recipe=replace(FLOW_RECIPE, steps=40, batch=64),
    n_models=6,
    stack=3,
    side_models=2,
    long_models=2,
    long_epochs=20,
    data_seeds=2,
    other_ks=(1.0, float("inf")),
    other_taus=(0.1,),
    horizon=10,
    paper_window=5,
    mmd_models=3,
    mmd_steps=10,
    grid=32,
    settling_steps=100,
    training_runs=8,
    held_out_runs=6,
    image_training=_TINY_COMPACT,
    contenders=(_TINY_COMPACT, replace(AUTHORS_UNET, recipe=Recipe(3, batch=2, rate=1e-3))),
    starts=2,
    baseline_draws=1,
    table_steps=5,
    movie_steps=40,
    long_steps=40,
    creature_training=_TINY_CREATURE,
    designed_training=_TINY_CREATURE,
    canvas=64,
    life_steps=75,
    life_seeds=2,
    lone_creatures=2,
    snapshots=300,
    repeats=1,
    curve_sizes=(200,),
    curve_noises=(0.1,),
    equation_runs=8,
)

PAPER = replace(
    LAPTOP,
    profile="paper",
    cell_seconds=30 * 86_400,
    workers=1,
    flow_recipe=AUTHORS_FLOW_RECIPE,
    flow_epochs=AUTHORS_FLOW_EPOCHS,
    exact_loss=False,
    stack=1,
    training_runs=8_192,
    training_scenes=8_192,
    image_training=AUTHORS_UNET,
    stepping="heun",
    baseline_draws=10,
    creature_training=replace(
        AUTHORS_UNET, recipe=replace(AUTHORS_UNET.recipe, steps=2_560)
    ),  # 20 epochs
    canvas=256,
    birth="uniform",
)

PROFILES = {settings.profile: settings for settings in (SMOKE, LAPTOP, PAPER)}
