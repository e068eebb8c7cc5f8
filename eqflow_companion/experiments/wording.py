"""Claims and settings, put into words and tables."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd
from torch import Tensor

from eqflow_companion.creatures.recipe import CreatureTraining
from eqflow_companion.experiments.claims import (
    NOT_JUDGED,
    NOT_REPRODUCED,
    PARTLY,
    REPRODUCED,
    Claim,
)
from eqflow_companion.store.profiles import PAPER, Settings
from eqflow_core.training import ImageTraining, Recipe

VERDICTS = (
    "Verdicts of this run, with mean ± standard deviation. "
    "The [scorecard](06_discussion.ipynb) states the rules."
)
MARKS = {REPRODUCED: "✓", PARTLY: "≈", NOT_REPRODUCED: "✗", NOT_JUDGED: ""}
LEGEND = "The paper's values are in brackets. " + ", ".join(
    f"{mark} {verdict}" for verdict, mark in MARKS.items() if mark
)

_SETTINGS = {
    "lorenz_steps": "steps in each Lorenz run",
    "score_recipe": "score training",
    "tau": "diffusion time",
    "k": "probes",
    "eta": "Langevin strength",
    "n_models": "models of each kind",
    "paper_window": "window without renormalisation",
    "mmd_models": "models of each kind for the MMD",
    "mmd_steps": "steps for the MMD",
    "bandwidth": "MMD bandwidth",
    "grid": "cells along each side",
    "settling_steps": "Gray-Scott steps in each run",
    "training_runs": "training images for each pattern",
    "image_training": "image score model",
    "gamma": "size of γ",
    "image_eta": "Langevin strength on images",
    "stepping": "SDE step in films",
    "baseline_draws": "draws of each baseline, for each start",
    "table_steps": "SDE steps for Table 2",
    "movie_steps": "SDE steps in an animation",
    "creature_training": "creature score model",
    "canvas": "pixels along each side",
    "birth": "start from noise",
    "life_steps": "SDE steps in a run",
}


def title(name: str) -> str:
    """An identifier as a heading."""
    special = {"training_free": "Training-free", "two_gaussians": "Two Gaussians"}
    special |= {"random_k": "Random K", "reweight": "Redrawn weights"}
    special |= {"blue_red_dots": "Blue-red dots"}
    return special.get(name, name.replace("_", " ").capitalize())


def number(value: float | None, spread: float | None = None) -> str:
    """A value with its spread, to as many digits as its size needs."""
    if value is None:
        return "–"
    if not math.isfinite(value):
        return "undefined"
    if 0 < abs(value) < 1e-4:
        return f"{value:.0e}"
    digits = 4 if 0 < max(abs(value), (spread or 0) / 10) < 0.005 else 3
    return f"{value:.{digits}f}" + (f"\u00a0±\u00a0{spread:.{digits}f}" if spread else "")


def mean_and_error(values: Tensor) -> str:
    """A mean with its standard error."""
    if len(values) < 2:
        return "–"
    return f"{values.mean():z.2f}\u00a0±\u00a0{values.std() / len(values) ** 0.5:.2f}"


def ours(claim: Claim) -> str:
    """Our measurement."""
    return number(claim.measured, claim.spread)


def theirs(claim: Claim) -> str:
    """The paper's value, to the paper's digits."""
    if claim.paper is None:
        return "–"
    return f"{claim.paper:g}" + (
        f"\u00a0±\u00a0{claim.paper_spread:g}" if claim.paper_spread else ""
    )


def verdict_table(claims: Mapping[str, Claim]) -> pd.DataFrame:
    """A row for each claim."""
    return pd.DataFrame(
        {
            "Claim": f"{claim.statement}<br><small>`{claim.id}`, rule: {claim.rule}</small>",
            "Verdict": claim.verdict
            if claim.verdict == NOT_JUDGED
            else f"**{MARKS[claim.verdict]}\u00a0{claim.verdict}**",
            "Ours": ours(claim),
            "Paper": theirs(claim),
        }
        for claim in claims.values()
    )


def grid_table(claims: Mapping[str, Claim]) -> pd.DataFrame:
    """Claims with ids ``table.row.column``, laid out as in the paper."""
    rows: dict[str, dict[str, str]] = {}
    for claim in claims.values():
        _, row, column = claim.id.split(".")
        cell = f"{MARKS[claim.verdict]}\u00a0{ours(claim)}<br><small>({theirs(claim)})</small>"
        cell = cell.replace("\u00a0±\u00a0", "±").strip()
        rows.setdefault(row, {"Field": f"**{title(row)}**"})[title(column)] = cell
    return pd.DataFrame(rows.values()).fillna("")


def long_table(claims: Mapping[str, Claim]) -> pd.DataFrame:
    """The same claims with a row for each cell, for export."""
    frame = pd.DataFrame(vars(claim) for claim in claims.values())
    frame[["row", "column"]] = [name.split(".")[1:] for name in claims]
    return frame[["id", "row", "column", "measured", "spread", "paper", "paper_spread", "verdict"]]


def _describe(settings: Settings, field: str) -> str:
    if field == "flow_recipe":
        recipe = settings.flow_recipe
        length = f"{settings.flow_epochs} epochs" if settings.flow_epochs else None
        loss = "the expected loss" if settings.exact_loss else "random probes"
        return f"{_describe_recipe(recipe, length)}, on {loss}"
    value = getattr(settings, field)
    if isinstance(value, ImageTraining):
        network = "U-Net" if value.network == "unet" else "compact network"
        levels = "all noise levels" if value.all_levels else "one noise level"
        extra = ", with shifts, turns and mirrors" if value.augment else ""
        extra += f", {value.stained:.0%} stained" if value.stained else ""
        return f"{network}, {levels}, {_describe_recipe(value.recipe)}{extra}"
    if isinstance(value, CreatureTraining):
        recipe = value.recipe
        return f"creature network, {recipe.steps:,} steps of Muon at batch {recipe.batch}, with repairs"
    if isinstance(value, Recipe):
        return _describe_recipe(value)
    return f"{value:,g}" if isinstance(value, int | float) else str(value)


def _describe_recipe(recipe: Recipe, length: str | None = None) -> str:
    length = length or f"{recipe.steps:,} steps"
    return f"{length} at batch {recipe.batch:,}, {recipe.decay} rate {recipe.rate:g}"


def differences(settings: Settings, fields: Sequence[str]) -> str:
    """A Markdown table of the given settings, where they are not the authors'."""
    labels = _SETTINGS | {"flow_recipe": "flow training"}
    rows = [(labels[f], _describe(settings, f), _describe(PAPER, f)) for f in fields]
    rows = [row for row in rows if row[1] != row[2]]
    if not rows:
        return "This run uses the `paper` profile's settings for everything on this page."
    columns = ["Setting", f"This run (`{settings.profile}`)", "The `paper` profile"]
    return pd.DataFrame(rows, columns=columns).to_markdown(index=False, disable_numparse=True)
