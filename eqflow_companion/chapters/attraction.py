"""Chapter 5: whether the cyan and the red discs of the blue-red dots attract each other."""

import torch

from eqflow_companion.chapters import short_life
from eqflow_companion.chapters.claims import Claim
from eqflow_companion.chapters.flocks import FROM_SCENES, SCENE
from eqflow_companion.chapters.main_claims import FROM_A_SCENE
from eqflow_companion.chapters.wording import mean_and_error
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols.contacts import Contacts
from eqflow_companion.protocols.creatures import Runs

DOTS = "blue_red_dots"


def runs_of(study: Study, condition: str) -> list[Runs]:
    """The one network of the dots, from each seed of the noise."""
    seeds = range(study.settings.attraction_runs)
    return [short_life.on_unet(study, DOTS, condition, seed=seed) for seed in seeds]


def contacts(study: Study, condition: str) -> list[Contacts]:
    """What the discs do in each of those runs."""
    side = study.settings.control_canvas
    return [Contacts.of(each.stored["discs"], side) for each in runs_of(study, condition)]


def start(study: Study) -> str:
    """How the conditions begin: with nothing if noise gives enough discs in every run."""
    return SCENE * (not all(each.counts for each in contacts(study, "K")))


def claim(study: Study) -> Claim:
    """More neighbours of the other colour than in scattered scenes, and than with no flow."""
    placed = start(study)
    flowing, still = (
        torch.tensor([each.excess for each in contacts(study, placed + condition) if each.counts])
        for condition in ("K", "K = 0")
    )
    text = "Close cyan-red pairs for each disc, beyond its first, less those of scattered scenes"
    why = FROM_SCENES * bool(placed) + (
        f"Over {len(flowing)} runs of one network the excess is {mean_and_error(flowing)}, and over "
        f"{len(still)} with no flow it is {mean_and_error(still)}."
    )
    found = Claim.measure("life.unet.attraction", text + FROM_A_SCENE * bool(placed), flowing)
    judged = found.by_t_tests(flowing, still).because(why)
    return short_life.if_carried(study, judged, min(len(flowing), len(still)))
