"""The sizes of the book."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from eqflow_companion.life.recipe import CREATURE_TRAINING, CreatureTraining
from eqflow_core.training import (
    FLOW_RECIPE,
    SCORE_RECIPE,
    ImageTraining,
    Recipe,
)

# For scores and flows of points alike
AUTHORS_RECIPE = replace(FLOW_RECIPE, batch=2_048, rate=0.01, decay="constant")
AUTHORS_EPOCHS = 512
# 100 epochs over nine tenths of 8,192 images, and 20 for a creature
AUTHORS_PATTERN_UNET = ImageTraining(
    "unet",
    Recipe(11_600, 64, rate=1e-3, decay="cosine", weight_decay=0.01, decoupled=True, warm_up=500),
    all_levels=True,
    augment=False,
    largest_gradient=1.0,
)
AUTHORS_CREATURE_UNET = replace(
    AUTHORS_PATTERN_UNET, recipe=replace(AUTHORS_PATTERN_UNET.recipe, steps=2_320)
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


@dataclass(frozen=True)
class Settings:
    """Everything that a result may depend on. The defaults suit a laptop."""

    profile: str = "laptop"
    seed: int = 0
    cell_seconds: int = 86_400
    workers: int = 2  # chapters that run at once
    replicas: int = 3  # U-Nets from different seeds, for the waves and the firefly

    # Points
    lorenz_steps: int = 5_000
    score_recipe: Recipe = SCORE_RECIPE  # ours
    score_epochs: int = AUTHORS_EPOCHS  # of the authors' recipe
    flow_recipe: Recipe = FLOW_RECIPE
    rough_flow_steps: int = 3_000  # on a rough or mismatched score, flows need longer to agree
    flow_epochs: int | None = None  # if set, it decides the recipe's steps for each data set
    exact_loss: bool = True
    tau: float = 0.2
    k: float = 10.0
    eta: float = 0.25
    n_models: int = 100
    stack: int = 10  # models trained, and stored, together
    side_models: int = 6  # models for each condition of a side experiment
    long_models: int = 3  # trained with the authors' optimiser, as a control on ours
    long_epochs: int = AUTHORS_EPOCHS
    draws: int = 30  # of data and score
    data_seeds: int = 6  # of them, for the experiments on symmetry
    other_ks: tuple[float, ...] = (1.0, 3.0, 30.0, 100.0, float("inf"))
    other_taus: tuple[float, ...] = (0.05, 0.1, 0.15, 0.3, 0.4)
    horizon: int = 2_000
    paper_window: int = 250
    paper_pairs: int = 64
    mmd_models: int = 64
    mmd_steps: int = 100
    bandwidth: float = 0.5

    # Turing patterns
    grid: int = 128
    settling_steps: int = 10_000
    training_runs: int = 256
    image_training: ImageTraining = COMPACT
    pattern_unet: ImageTraining | None = PATTERN_UNET  # with none, the compact network stands alone
    gamma: float = 1.0
    image_eta: float = 0.1
    starts: int = 24  # and then more, until the standard error of Table 2 is small
    most_starts: int = 72
    table_steps: int = 200
    movie_steps: int = 500
    long_steps: int = 1_500

    # Creatures
    creature_training: CreatureTraining = CREATURE_TRAINING
    creature_unet: ImageTraining | None = CREATURE_UNET
    training_scenes: int = 1_024  # for the U-Net; the creature network never sees a scene twice
    flock_canvas: int = 256  # for the U-Nets
    control_canvas: int = 128
    lone_flock: int = 16
    canvas: int = 128  # for the compact networks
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
# Sized so that all of it can be made from nothing within an hour
QUICK = replace(
    LAPTOP,
    profile="quick",
    pattern_unet=None,
    creature_unet=None,
    n_models=20,
    mmd_models=20,
    side_models=3,
    long_models=2,
    draws=3,
    data_seeds=1,
    starts=8,
    most_starts=8,
    life_seeds=2,
    repeats=1,
)

_TINY_COMPACT = replace(COMPACT, recipe=Recipe(40, batch=2, rate=2.5e-3))
_TINY_UNET = Recipe(4, batch=2, rate=2e-3)
_TINY_CREATURE = CreatureTraining(Recipe(60, batch=2, rate=2e-3))
SMOKE = replace(
    LAPTOP,
    profile="smoke",
    cell_seconds=600,
    lorenz_steps=300,
    score_recipe=Recipe(steps=150, batch=256, rate=0.01),
    flow_recipe=replace(FLOW_RECIPE, steps=40, batch=64),
    rough_flow_steps=40,
    n_models=6,
    stack=3,
    side_models=2,
    long_models=2,
    long_epochs=20,
    score_epochs=30,
    draws=2,
    data_seeds=1,
    other_ks=(1.0, float("inf")),
    other_taus=(0.1,),
    horizon=10,
    paper_window=5,
    paper_pairs=4,
    mmd_models=3,
    mmd_steps=10,
    grid=32,
    settling_steps=100,
    training_runs=8,
    image_training=_TINY_COMPACT,
    pattern_unet=replace(PATTERN_UNET, recipe=_TINY_UNET),
    replicas=2,
    starts=2,
    most_starts=2,
    table_steps=20,
    movie_steps=20,
    long_steps=40,
    creature_training=_TINY_CREATURE,
    creature_unet=replace(CREATURE_UNET, recipe=_TINY_UNET),
    training_scenes=10,
    flock_canvas=48,
    control_canvas=32,
    lone_flock=2,
    canvas=64,
    life_steps=50,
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
    flow_recipe=AUTHORS_RECIPE,
    flow_epochs=AUTHORS_EPOCHS,
    exact_loss=False,
    stack=1,
    training_runs=8_192,
    training_scenes=8_192,
    pattern_unet=AUTHORS_PATTERN_UNET,
    creature_unet=AUTHORS_CREATURE_UNET,
    control_canvas=256,
)

PROFILES = {settings.profile: settings for settings in (SMOKE, QUICK, LAPTOP, PAPER)}
