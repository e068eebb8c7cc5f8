"""Chapter 4: how alike the learned Lorenz flows are, and how like the truth (Table 1, Figure 4)."""

from itertools import combinations_with_replacement

import torch
from torch import Tensor

from eqflow_companion.chapters import causes
from eqflow_companion.chapters.claims import Claim, collect
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import cached, fidelity
from eqflow_companion.protocols.models import PointModel
from eqflow_companion.protocols.points import System
from eqflow_companion.store.results import Tensors
from eqflow_core.flow import FlowNetwork
from eqflow_core.metrics import self_similarity, similarity

NAMED_TAU = 0.15  # where alpha is the 0.95 that the paper's text names
_KINDS = {
    "learned": "learned flows",
    "training_free": "training-free flows",
    "random": "untrained networks",
    "lorenz": "the true flow",
    "score": "the score",
}
Cells = dict[tuple[str, str], Tensor]


def table_1_cells(study: Study) -> Cells:
    """The similarities of all pairs, within and between the five kinds of field."""
    flows = study.ensemble()
    fields = fidelity.representations(study.lorenz().model, flows, len(flows))
    return {
        (row, column): self_similarity(a) if row == column and len(a) > 1 else similarity(a, b)
        for (row, a), (column, b) in combinations_with_replacement(fields.items(), 2)
    }


def _cell(row: str, column: str, values: Tensor) -> Claim:
    text = f"Table 1: the similarity of {_KINDS[row]} to {_KINDS[column]}"
    claim = Claim.measure(f"table1.{row}.{column}", text, values)
    if row == "learned" == column:
        return claim.by_value(higher_is_better=True).because(
            f"Two flows trained from different random seeds have a similarity of {claim.measured:.3f}, "
            f"where 1 is a perfect match. The paper has {claim.paper:g}."
        )
    # A field matches itself by definition, and fidelity is judged over many replicates.
    is_judged = (row, column) not in (
        ("lorenz", "lorenz"),
        ("score", "score"),
        ("learned", "lorenz"),
    )
    return claim.by_value() if is_judged else claim


def judge_table_1(study: Study, cells: Cells) -> dict[str, Claim]:
    """Those cells, beside the paper's."""
    return collect(study, *(_cell(*place, values) for place, values in cells.items()))


def embedding(model: PointModel, flows: FlowNetwork) -> Tensors:
    """Two UMAP coordinates for each field of each kind."""
    kinds = "learned", "training_free", "random", "lorenz", "score"
    positions = cached(fidelity.field_map, model, flows)["positions"]
    return dict(zip(kinds, positions.split([len(flows)] * 3 + [1, 1]), strict=True))


def over_replicates(study: Study, system: System) -> Tensors:
    """The fidelity of each kind of field, with a row for each replicate of data and score."""
    return cached(fidelity.over_draws, system, fidelity.BASELINES, study.settings.draws)


def _fidelity(study: Study, found: Tensors) -> tuple[Claim, Claim]:
    paper, values = "table1.learned.lorenz", found["learned"]
    text = "The learned flow's similarity to the Lorenz field, on each data set"
    test = Claim.measure("fidelity.authors_protocol", text, values, paper).by_range(values)
    test = test.because(
        f"Its similarity to the true flow averages {test.measured:.2f} over {len(values)} data sets. The "
        f"paper has {test.paper:g} on one data set, and {(values >= test.target).sum()} of ours reach that."
    )
    values = causes.by_symmetry(study)["exact"]
    text = "The same, when data and score have exactly the symmetry of the Lorenz equations"
    control = Claim.measure("fidelity.without_errors", text, values, paper).by_range(values)
    return test, control.as_own().because(
        "The Lorenz attractor has two wings that mirror each other, but a finite data set and a model "
        "trained on it are slightly lopsided. When we make both exactly symmetric, the similarity is "
        f"{control.measured:.2f}."
    )


def _lead(id: str, text: str, found: Tensors) -> Claim:
    lead = found["learned"] - torch.maximum(found["training_free"], found["random"])
    return Claim.measure(id, text, lead).by_t_tests(lead)


def _leads(study: Study, found: Tensors) -> tuple[Claim, Claim]:
    text = (
        "The learned flow's similarity to the truth, minus that of training-free flows or of untrained "
        "networks, whichever is higher"
    )
    test = _lead("fidelity.lead", text, found).because(
        f"The similarity to the true flow averages {found['learned'].mean():.2f} for learned flows, "
        f"{found['training_free'].mean():.2f} for training-free ones and {found['random'].mean():.2f} for "
        "untrained networks."
    )
    accurate = over_replicates(study, study.ours("lorenz"))
    control = _lead("fidelity.lead_ours", "The same, with a more accurate score", accurate)
    return test, control.as_own().because(
        "Both kinds of flow rest on a learned model of the snapshots' density. With a more accurate "
        f"model, the similarity to the truth is {accurate['learned'].mean():.2f} for learned flows and "
        f"{accurate['training_free'].mean():.2f} for training-free ones."
    )


def _without_strain(study: Study) -> Claim:
    values = causes.Condition.of(study, k=torch.inf).self_similarity
    text = "The similarity between learned flows, without the penalty on stretching"
    claim = Claim.measure("uniqueness.no_strain", text, values, "table1.learned.learned")
    why = (
        "The training loss contains a penalty, which the paper does not mention, on flows that stretch "
        f"and shear. Without it, the similarity between two flows is {claim.measured:.2f}."
    )
    return claim.by_value(higher_is_better=True).as_own().because(why)


def lorenz_claims(study: Study) -> dict[str, Claim]:
    """The claims that rest on many replicates, and the control on uniqueness."""
    found = over_replicates(study, study.system("lorenz"))
    return collect(study, _without_strain(study), *_fidelity(study, found), *_leads(study, found))
