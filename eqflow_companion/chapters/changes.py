"""Chapter 4: how like the true change a pattern's recovered change is (Table 2)."""

from dataclasses import replace

import scipy
import torch
from torch import Tensor

from eqflow_companion.chapters.claims import Claim, collect, p_greater
from eqflow_companion.chapters.main_claims import REPRODUCED
from eqflow_companion.chapters.turing import MOVING, NAMES, for_each, pattern_claim, trials
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols.models import Wiener
from eqflow_companion.store.results import Tensors

ROWS = {"skew": "training_free", "random_k": "random_k", "reweight": "reweight"}
_ROW_WORDS = {"skew": "the method", "random_k": "a random matrix", "reweight": "random weights"}
Cells = dict[tuple[str, str], Tensor]


def split(runs: Tensors) -> Tensors:
    """For each start: Table 2's ``similarity``, and the signed cosine at γ < 0 in two parts.

    One ``reverses`` with γ, and the other ``stays``.
    """
    plus, minus = runs["cosine"].T
    similarity = runs["cosine"].abs().amax(1)
    return {"similarity": similarity, "reverses": (minus - plus) / 2, "stays": (minus + plus) / 2}


def on_network(study: Study, name: str) -> Tensors:
    """The :func:`split` of a pattern's short runs, and the cosine of those with the flow ``off``."""
    model = study.model(name)
    return split(trials(study, model)) | {"off": trials(study, model, "still")["cosine"][:, 0]}


def on_gaussian(study: Study, name: str) -> Tensors:
    """The same with no network, on the score of a Gaussian with the pattern's power spectrum."""
    return split(
        trials(study, replace(study.model(name, "compact"), network=Wiener()), control=True)
    )


def table_2_cells(study: Study) -> Cells:
    """Each start's absolute cosine, by flow and pattern. As in the paper, the better sign of γ is kept."""
    return {
        (flow, name): trials(study, study.model(name), flow)["cosine"].abs().amax(1)
        for flow in ROWS
        for name in study.patterns
    }


def _cell(study: Study, flow: str, name: str, values: Tensor) -> Claim:
    row, is_unet = ROWS[flow], bool(study.settings.pattern_unet)
    stem = f"unet_{row}".removesuffix("_training_free") if is_unet else row
    statement = (
        f"Table 2: the similarity to the true change of the {NAMES[name]}, for {_ROW_WORDS[flow]}"
    )
    claim = Claim.measure(f"table2.{stem}.{name}", statement, values, f"table2.{row}.{name}")
    return (claim.by_range(values) if flow == "skew" else claim.by_value()).as_own(not is_unet)


def judge_table_2(study: Study, cells: Cells) -> dict[str, Claim]:
    """Those cells, beside the paper's."""
    return collect(study, *(_cell(study, *place, values) for place, values in cells.items()))


def _similarity(study: Study, cells: Cells) -> Claim:
    row = {name: _cell(study, "skew", name, cells["skew", name]) for name in study.patterns}
    reached = torch.tensor([cell.verdict == REPRODUCED for cell in row.values()])
    listed = ", ".join(
        f"{c.measured:.2f} for the {NAMES[n]} ({c.paper:.2f})" for n, c in row.items()
    )
    text = "The share of patterns on which some starting images reach the paper's similarity"
    why = (
        "This compares the net change over a whole run, and not the motion from frame to frame. The "
        f"similarity is {listed}. The paper's values are in brackets."
    )
    return pattern_claim(study, "similarity", text, reached).by_share().because(why)


def _beats_baselines(study: Study, cells: Cells) -> Claim:
    def leads(name: str) -> bool:
        method, *baselines = (cells[flow, name] for flow in ROWS)
        return all(p_greater(method, each) < 0.05 for each in baselines)

    beats = torch.tensor([leads(name) for name in study.patterns])
    text = "The share of patterns on which the method significantly beats both baselines"
    why = (
        f"It is significantly better than both on {beats.sum()} of {len(beats)} patterns. In the paper "
        "it is better on all four."
    )
    return pattern_claim(study, "beats_baselines", text, beats).by_share().because(why)


def _beats_gaussian(study: Study, cells: Cells) -> Claim:
    gaussian = {name: on_gaussian(study, name)["similarity"] for name in MOVING}
    beats = torch.tensor([p_greater(cells["skew", name], gaussian[name]) < 0.05 for name in MOVING])
    text = "The share of moving patterns on which the network significantly beats a Gaussian"
    why = (
        "When we replace the network by a Gaussian model of the images, which knows nothing of shapes, "
        f"the similarity is {for_each(gaussian)}."
    )
    return pattern_claim(study, "beats_gaussian", text, beats).by_share().as_own().because(why)


def _directed(study: Study) -> Claim:
    parts = (on_network(study, name)["reverses"] for name in study.patterns)
    differs = torch.tensor([bool(scipy.stats.ttest_1samp(each, 0).pvalue < 0.05) for each in parts])
    text = "The share of patterns whose signed cosine depends on the direction of the flow"
    why = (
        f"Reversing the flow makes a significant difference to the net change for {differs.sum()} of the "
        "4 patterns."
    )
    return pattern_claim(study, "directed", text, differs).by_share().as_own().because(why)


def claims(study: Study, cells: Cells) -> dict[str, Claim]:
    """Table 2 as a whole, and its controls. They need all four patterns."""
    if study.settings.pattern:
        return {}
    tests = (each(study, cells) for each in (_similarity, _beats_baselines, _beats_gaussian))
    return collect(study, *tests, _directed(study))
