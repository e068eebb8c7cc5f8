"""The three sizes of the book."""

from dataclasses import dataclass, replace

from eqflow_core._recipe import FLOW_RECIPE, SCORE_RECIPE, Recipe

AUTHORS_FLOW_RECIPE = replace(FLOW_RECIPE, batch=2_048, rate=0.01, decay="constant")
AUTHORS_FLOW_EPOCHS = 512


@dataclass(frozen=True)
class Settings:
    """Everything that a result may depend on. The defaults are the ``laptop`` profile."""

    profile: str = "laptop"
    seed: int = 0
    cell_seconds: int = 3_600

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

    # Skew kernels
    channels: int = 3
    radius: int = 2


LAPTOP = Settings()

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
)

PAPER = replace(
    LAPTOP,
    profile="paper",
    cell_seconds=30 * 86_400,
    flow_recipe=AUTHORS_FLOW_RECIPE,
    flow_epochs=AUTHORS_FLOW_EPOCHS,
    exact_loss=False,
    stack=1,
)

PROFILES = {settings.profile: settings for settings in (SMOKE, LAPTOP, PAPER)}
