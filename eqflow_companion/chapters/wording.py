"""Claims and settings, put into words and tables."""

import math
from collections.abc import Mapping, Sequence
from operator import attrgetter

import pandas as pd
from torch import Tensor

from eqflow_companion.chapters.claims import Claim
from eqflow_companion.chapters.main_claims import (
    MARKS,
    NOT_JUDGED,
    NOT_REPRODUCED,
    PARTLY,
    REPRODUCED,
)
from eqflow_companion.profiles.table import PAPER, Profile
from eqflow_companion.settings import FlowTraining, NetTraining
from eqflow_core.training import Recipe

VERDICTS = "The [scorecard](06_discussion.ipynb) states the rule behind each verdict."
LEGEND = "The paper's values are in brackets. " + ", ".join(
    f"{mark} {verdict}" for verdict, mark in MARKS.items() if mark
)

# For each setting that a chapter may compare with the paper's, its label and its place in a profile
_SETTINGS = {
    "lorenz_steps": ("steps in each Lorenz run", "lorenz_steps"),
    "score_recipe": ("our score training", "our_score.recipe"),
    "score_epochs": ("epochs of score training", "score.epochs"),
    "flow_recipe": ("flow training", "flows"),
    "own_flow_recipe": ("flow training on our score", "our_flows"),
    "paper_pairs": ("pairs of orbits", "twins.pairs"),
    "tau": ("diffusion time", "flows.tau"),
    "k": ("probes", "flows.k"),
    "eta": ("Langevin strength", "eta"),
    "n_models": ("models of each kind", "n_models"),
    "mmd_models": ("models of each kind for the MMD", "mmd_models"),
    "mmd_steps": ("steps for the MMD", "drift.steps"),
    "bandwidth": ("MMD bandwidth", "drift.bandwidth"),
    "grid": ("cells along each side", "simulation.side"),
    "settling_steps": ("Gray-Scott steps in each run", "simulation.steps"),
    "training_runs": ("training images for each pattern", "pattern_compact.images"),
    "pattern_unet": ("U-Net training for the other patterns", "pattern_unet"),
    "level": ("noise level of the U-Nets", "level"),
    "gamma": ("size of γ", "short_run.gamma"),
    "image_eta": ("Langevin strength on images", "short_run.eta"),
    "film_gamma": ("size of γ in Figure 3", "film.gamma"),
    "film_eta": ("Langevin strength in Figure 3", "film.eta"),
    "life_gamma": ("size of γ", "life_run.gamma"),
    "life_eta": ("Langevin strength", "life_run.eta"),
    "table_steps": ("SDE steps for Table 2", "short_run.steps"),
    "authors_firefly": ("training of Figure 5's firefly", "authors_firefly"),
    "authors_waves": ("training of the waves' U-Net", "authors_waves"),
    "creature_unet": ("training of the other creatures' U-Nets", "creature_unet"),
    "control_canvas": (
        "pixels along each side, for the random matrices and the controls",
        "control_canvas",
    ),
    "flock_canvas": ("pixels along each side", "life_run.side"),
    "life_steps": ("SDE steps in a run", "life_run.steps"),
}


def title(name: str) -> str:
    """An identifier as a heading."""
    special = {"training_free": "Training-free", "two_gaussians": "Two Gaussians"}
    special |= {"random_k": "Random K", "reweight": "Random Re-weight"}
    special |= {"blue_red_dots": "Blue-red dots"}
    special |= {"unet": "U-Net", "compact": "Compact network"}
    return special.get(name, name.replace("_", " ").capitalize())


def trained(times: int) -> str:
    """The length of a U-Net's training, as a label."""
    return "Short training" + f" ×{times}" * (times > 1)


def _digits(error: float, most: int) -> int:
    """The decimals that reach the first digit of a standard error."""
    if not error > 0 or math.isinf(error):
        return most
    return min(max(-math.floor(math.log10(float(f"{error:.0e}"))), 1), most)


def number(value: float | None, spread: float | None = None, count: int = 0) -> str:
    """A mean with its spread, to as many digits as its size needs and its ``count`` of values allows."""
    if value is None:
        return "–"
    if not math.isfinite(value):
        return "undefined"
    if 0 < abs(value) < 1e-4:
        return f"{value:.0e}"
    digits = 4 if 0 < max(abs(value), (spread or 0) / 10) < 0.005 else 3
    digits = _digits(spread / count**0.5, digits) if spread and count else digits
    return f"{value:z.{digits}f}" + (f"\u00a0±\u00a0{spread:.{digits}f}" if spread else "")


def mean_and_error(values: Tensor) -> str:
    """A mean with its standard error."""
    if len(values) < 2:
        return f"{values[0]:z.2g}\u00a0(one)" if len(values) else "–"
    digits = _digits(error := float(values.std()) / len(values) ** 0.5, 2)
    return f"{values.mean():z.{digits}f}\u00a0±\u00a0{error:.{digits}f}"


def ours(claim: Claim) -> str:
    """Our measurement."""
    return number(claim.measured, claim.spread, claim.n)


def headline(claim: Claim) -> str:
    """The one number of a main claim, as every page gives it. With no known error it has two digits."""
    if claim.rule == "share" and claim.n:
        return f"{round(claim.measured * claim.n)}\u00a0of\u00a0{claim.n}"
    if not claim.spread and math.isfinite(claim.measured):
        return f"{claim.measured:z#.2g}"
    return ours(claim).partition("\u00a0")[0]


def theirs(claim: Claim) -> str:
    """The paper's value, to the paper's digits."""
    if claim.paper is None:
        return "–"
    return f"{claim.paper:g}" + (
        f"\u00a0±\u00a0{claim.paper_spread:g}" if claim.paper_spread else ""
    )


def verdict(claim: Claim) -> str:
    """The verdict, whether the test is our own, and what a negative one could have seen."""
    if claim.verdict == NOT_JUDGED:
        return claim.verdict
    notes = ["our test"] * claim.own + [f"would detect {claim.limit}"] * bool(claim.limit)
    small = f"<br><small>{'; '.join(notes)}</small>" if notes else ""
    return f"**{MARKS[claim.verdict]}\u00a0{claim.verdict}**{small}"


def verdict_table(claims: Mapping[str, Claim], with_ids: bool = False) -> pd.DataFrame:
    """A row for each claim. The ids are those of ``results.json``."""

    def details(claim: Claim) -> str:
        return f"<br><small>`{claim.id}`, rule: {claim.rule}, n\u00a0=\u00a0{claim.n:,}</small>"

    return pd.DataFrame(
        {
            "Claim": claim.statement + details(claim) * with_ids,
            "Verdict": verdict(claim),
            "Measured": ours(claim),
            "Paper": theirs(claim),
        }
        for claim in claims.values()
    )


def table_2_row(claims: Mapping[str, Claim], row: str) -> list[Claim]:
    """The cells of one row of Table 2, one for each pattern."""
    return [claim for id, claim in claims.items() if id.rpartition(".")[0] == f"table2.{row}"]


def either(claim: Claim, holds: str, fails: str, partly: str = "") -> str:
    """The words that suit a claim's verdict, so that no parameter can make prose contradict it."""
    return {REPRODUCED: holds, PARTLY: partly or fails, NOT_REPRODUCED: fails}.get(
        claim.verdict, ""
    )


def _place(claim: Claim) -> tuple[str, str]:
    """The paper's row and column for an id ``table.row.column``. Those of the U-Nets name them too."""
    _, row, column = claim.id.split(".")
    return "training_free" if row == "unet" else row.removeprefix("unet_"), column


def grid_table(claims: Mapping[str, Claim]) -> pd.DataFrame:
    """The cells of one of the paper's tables, laid out as they are there."""
    rows: dict[str, dict[str, str]] = {}
    for claim in claims.values():
        row, column = _place(claim)
        cell = f"{MARKS[claim.verdict]}\u00a0{ours(claim)}<br><small>({theirs(claim)})</small>"
        cell = cell.replace("\u00a0±\u00a0", "±").strip()
        rows.setdefault(row, {"Field": f"**{title(row)}**"})[title(column)] = cell
    return pd.DataFrame(rows.values()).fillna("")


def long_table(claims: Mapping[str, Claim]) -> pd.DataFrame:
    """The same claims with a row for each cell, for export."""
    frame = pd.DataFrame(vars(claim) for claim in claims.values())
    frame[["row", "column"]] = [_place(claim) for claim in claims.values()]
    return frame[["id", "row", "column", "measured", "spread", "paper", "paper_spread", "verdict"]]


def _describe(value: object) -> str:
    if isinstance(value, FlowTraining):
        length = f"{value.epochs} epochs" if value.epochs else None
        loss = "the expected loss" if value.exact else "random probes"
        return f"{_describe_recipe(value.recipe, length)}, on {loss}"
    if isinstance(value, NetTraining):
        own, extra = value.training, f", on {value.images:,} images"
        extra += ", Muon on the inner kernels" if own.muon_rate else ""
        extra += f", {own.focus:.0%} of images at levels 5 to 15" if own.focus else ""
        extra += ", with shifts, turns and mirrors" if own.augment else ""
        return _describe_recipe(own.recipe) + extra
    if isinstance(value, Recipe):
        return _describe_recipe(value)
    return "none" if value is None else f"{value:,g}"


def _describe_recipe(recipe: Recipe, length: str | None = None) -> str:
    length = length or f"{recipe.steps:,} steps"
    return f"{length} at batch {recipe.batch:,}, {recipe.decay} rate {recipe.rate:g}"


def differences(settings: Profile, fields: Sequence[str]) -> str:
    """A Markdown table of the given settings, where they are not the authors'."""
    places = (_SETTINGS[field] for field in fields)
    rows = [
        (label, *(_describe(attrgetter(at)(each)) for each in (settings, PAPER)))
        for label, at in places
    ]
    rows = [row for row in rows if row[1] != row[2]]
    if not rows:
        return "This run uses the `paper` profile's settings for everything on this page."
    columns = ["Setting", f"This run (`{settings.profile}`)", "The `paper` profile"]
    return pd.DataFrame(rows, columns=columns).to_markdown(index=False, disable_numparse=True)
