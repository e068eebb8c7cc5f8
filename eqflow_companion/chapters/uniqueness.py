"""Chapter 4: how alike the learned flows are, and how like the truth (Tables 1 and 2, Figure 4)."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import torch
from scipy.stats import ttest_ind
from torch import Tensor

from eqflow_companion.chapters import turing
from eqflow_companion.chapters.claims import Claim, collect, p_greater
from eqflow_companion.chapters.main_claims import REPRODUCED
from eqflow_companion.chapters.wording import title
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import cached, fidelity
from eqflow_companion.protocols.fidelity import POINTS, lorenz_of
from eqflow_companion.protocols.models import PointModel
from eqflow_companion.protocols.snapshots import Symmetric
from eqflow_companion.store.results import Tensors
from eqflow_core.flow import FlowNetwork, residual
from eqflow_core.metrics import self_similarity, similarity

NAMED_TAU = 0.15  # where alpha is the 0.95 that the paper's text names
# Whether each has the authors' score, and their second data set
PROTOCOLS = {
    "Our cheaper recipe": (False, False),
    "Second data set": (False, True),
    "Their score": (True, False),
    "The authors'": (True, True),
    "The authors', α = 0.95": (True, True),
}
OURS, *_, AUTHORS, AT_NAMED_ALPHA = PROTOCOLS
ERROR_FACTORS = (0.0, 0.5, 1.0, 2.0)
WING_SHARES = (0.5, 0.55, 0.6, 0.7)
FLOWS = ("skew", "random_k", "reweight")  # behind the rows of Table 2
Cells = Mapping[tuple[str, ...], Tensor]


def table_1_cells(study: Study) -> Cells:
    """The similarities of all pairs, within and between the five kinds of field."""
    flows = study.ensemble()
    fields = fidelity.representations(study.lorenz().model, flows, len(flows))
    return {
        (row, column): self_similarity(a) if row == column and len(a) > 1 else similarity(a, b)
        for (row, a), (column, b) in combinations_with_replacement(fields.items(), 2)
    }


def judge_table_1(study: Study, cells: Cells) -> dict[str, Claim]:
    """Those cells, beside the paper's."""
    found = []
    for (row, column), values in cells.items():
        statement = f"Table 1: {title(row)} against {title(column)}"
        claim = Claim.measure(f"table1.{row}.{column}", statement, values)
        if row == "learned" == column:
            why = f"The least alike of {claim.n:,} pairs have similarity {values.min():.3f}."
            found.append(claim.by_value(higher_is_better=True).because(why))
        else:  # fidelity is one draw here, and fidelity.authors_protocol has many
            is_fixed = row == column and row in ("lorenz", "score")
            is_draw = (row, column) == ("learned", "lorenz")
            found.append(claim if is_fixed or is_draw else claim.by_value())
    return collect(study, *found)


def embedding(model: PointModel, flows: FlowNetwork) -> Tensors:
    """Two UMAP coordinates for each field of each kind."""
    kinds = "learned", "training_free", "random", "lorenz", "score"
    positions = cached(fidelity.field_map, model, flows)["positions"]
    return dict(zip(kinds, positions.split([len(flows)] * 3 + [1, 1]), strict=True))


def by_draw(study: Study, protocol: str) -> Tensors:
    """Fidelity under one of the ``PROTOCOLS``, with a row for each draw of data and score."""
    system, own = study.system("lorenz", *PROTOCOLS[protocol]), study.settings
    system = system.varied(tau=NAMED_TAU) if protocol == AT_NAMED_ALPHA else system
    return cached(fidelity.over_draws, system, fidelity.BASELINES, own.draws)


def by_symmetry(study: Study) -> Tensors:
    """Fidelity for each of the ``ERROR_FACTORS`` and ``WING_SHARES``, with a row for each draw."""
    own = study.settings
    system = study.system(Symmetric(own.lorenz_steps, seed=own.seed), second_set=False)
    return cached(fidelity.broken_symmetry, system, own.data_seeds, ERROR_FACTORS, WING_SHARES)


@dataclass(frozen=True)
class Condition:
    """A few flows trained alike. Every attribute has a value for each flow, or pair of flows.

    Attributes:
        self_similarity: With one another.
        fidelity: Similarity to the true field.
        residual: The mean squared stationarity residual on noised points.
        linearity: The share of the field's variance that an affine map explains.
    """

    self_similarity: Tensor
    fidelity: Tensor
    residual: Tensor
    linearity: Tensor

    @classmethod
    def of(cls, model: PointModel, flows: FlowNetwork) -> "Condition":
        """Measure flows on the score that they were trained on."""
        x, truth = model.scaled(POINTS), lorenz_of(model).truth(model.points[:POINTS])
        v, noised = flows(x), model.blurred(POINTS).expand(len(flows), -1, -1)
        centred = v - v.mean(1, keepdim=True)
        basis = torch.linalg.qr(x - x.mean(0)).Q
        return cls(
            self_similarity(v),
            similarity(v, truth[None])[:, 0],
            residual(flows, model.score, noised).square().mean(-1),
            (basis.T @ centred).square().sum((1, 2)) / centred.square().sum((1, 2)),
        )


def varied(study: Study, name: str, others: tuple[float, ...]) -> dict[float, Condition]:
    """Lorenz flows trained with the usual ``"k"`` or ``"tau"``, and with each of some others."""
    lorenz = study.lorenz()
    values = sorted({float(getattr(lorenz.flows, name)), *others})
    systems = {value: lorenz.varied(**{name: value}) for value in values}
    return {value: Condition.of(each.model, study.flows(each)) for value, each in systems.items()}


def agreement_with_probes(study: Study) -> Tensor:
    """The similarity of each flow trained with random probes to each from the fast form."""
    lorenz = study.lorenz()
    probed, exact = (study.flows(lorenz.varied(exact=each)) for each in (False, True))
    return similarity(probed(x := lorenz.model.scaled(POINTS)), exact(x))


def _fidelity(study: Study, id: str, protocol: str, words: str) -> Claim:
    values = by_draw(study, protocol)["learned"]
    statement = f"Similarity to the Lorenz field over draws of data and score, {words}"
    return Claim.measure(f"fidelity.{id}", statement, values, "table1.learned.lorenz").by_range(
        values
    )


def _lead(study: Study, protocol: str) -> Tensor:
    found = by_draw(study, protocol)
    return found["learned"] - torch.maximum(found["training_free"], found["random"])


def _lead_claim(study: Study, id: str, protocol: str, words: str) -> Claim:
    lead = _lead(study, protocol)
    statement = f"The learned flow's lead in fidelity over the better other kind, {words}"
    why = f"It leads in {int((lead > 0).sum())} of {len(lead)} draws."
    return Claim.measure(f"fidelity.{id}", statement, lead).by_t_tests(lead).because(why)


def _without_strain(study: Study) -> Claim:
    values = varied(study, "k", (float("inf"),))[float("inf")].self_similarity
    text = "Self-similarity without the strain penalty"
    claim = Claim.measure("uniqueness.no_strain", text, values, "table1.learned.learned")
    why = (
        "The loss hides a penalty on flows that deform the cloud, which the paper does not mention. "
        f"Without it, two flows have a similarity of {claim.measured:.2f}."
    )
    return claim.by_value(higher_is_better=True).as_own().because(why)


def _without_errors(study: Study) -> Claim:
    values = by_symmetry(study)["by_error"][:, ERROR_FACTORS.index(0)]
    text = "Similarity to the Lorenz field when data and score have the attractor's exact symmetry"
    claim = Claim.measure("fidelity.without_errors", text, values, "table1.learned.lorenz")
    why = (
        "When we remove the errors that make data and score less symmetric than the attractor, the "
        f"similarity is {claim.measured:.2f}."
    )
    return claim.by_range(values).as_own().because(why)


def _lead_on_better_score(study: Study) -> Claim:
    claim, found = (
        _lead_claim(study, "lead_ours", OURS, "by our cheaper recipe"),
        by_draw(study, OURS),
    )
    return claim.as_own().because(
        "With a more accurate score, trained on the flow's own data, the learned flow's similarity is "
        f"{found['learned'].mean():.2f} and the training-free one's {found['training_free'].mean():.2f}."
    )


def lorenz_claims(study: Study) -> dict[str, Claim]:
    """The claims about fresh draws, and about probes."""
    system, theirs = study.lorenz(), "by the authors' protocol"
    ours = "by our cheaper recipe"
    own = study.ours("lorenz")
    return collect(
        study,
        _fidelity(study, "authors_protocol", AUTHORS, theirs),
        _fidelity(study, "named_alpha", AT_NAMED_ALPHA, "at the α of the paper's text"),
        _fidelity(study, "seeds", OURS, ours).as_own(),
        _lead_claim(study, "lead", AUTHORS, theirs),
        _lead_on_better_score(study),
        Claim.measure(
            "fidelity.highest",
            "The share of the authors' draws in which the learned flow leads",
            _lead(study, AUTHORS) > 0,
        ),
        Claim.measure(
            "fidelity.long_trained",
            "Fidelity in the typical draw, for flows trained with the authors' optimiser",
            Condition.of(system.model, study.long_trained()).fidelity,
        ),
        Claim.measure(
            "uniqueness.ours",
            "Self-similarity by our cheaper recipe",
            Condition.of(own.model, study.flows(own)).self_similarity,
            paper_id="table1.learned.learned",
        )
        .by_value(higher_is_better=True)
        .as_own(),
        Claim.measure(
            "uniqueness.across_seeds",
            "Self-similarity when the data and the score model change too",
            self_similarity(by_draw(study, AUTHORS)["field"].float()),
        ),
        _without_strain(study),
        _without_errors(study),
    )


def similarities(trials: Tensors) -> Tensor:
    """Each start's absolute cosine. Where γ has a sign the better one is kept, as in the paper."""
    return trials["cosine"].abs().amax(1)


def parts(trials: Tensors) -> tuple[Tensor, Tensor]:
    """Each start's cosine at γ < 0, as the part that reverses with γ and the part that does not."""
    plus, minus = trials["cosine"].T
    return (minus - plus) / 2, (minus + plus) / 2


def table_2_cells(study: Study) -> Cells:
    """The :func:`similarities` for each kind of network, kind of flow and pattern."""
    return {
        (network, flow, name): similarities(turing.trials(study, study.model(name, network), flow))
        for network, flow, name in product(study.networks("waves"), FLOWS, study.patterns)
    }


def _cell(network: str, flow: str, name: str, values: Tensor) -> Claim:
    row = "training_free" if flow == "skew" else flow
    own_row = row if network == "compact" else f"unet_{row}".removesuffix("_training_free")
    statement = f"Table 2: {title(row)} on {name} ({title(network)})"
    claim = Claim.measure(f"table2.{own_row}.{name}", statement, values, f"table2.{row}.{name}")
    judged = claim.by_range(values) if flow == "skew" else claim.by_value()
    return judged.as_own(network == "compact")


def judge_table_2(study: Study, cells: Cells, network: str) -> dict[str, Claim]:
    """The cells of one kind of network, beside the paper's."""
    found = (
        _cell(n, flow, name, values) for (n, flow, name), values in cells.items() if n == network
    )
    return collect(study, *found)


def _beats_gaussian(study: Study, table: Cells, network: str) -> Claim:
    pairs = {
        name: (table[network, "skew", name], similarities(turing.gaussian_trials(study, name)))
        for name in turing.MOVING
    }
    beats = torch.tensor([p_greater(*pair) < 0.05 for pair in pairs.values()])
    text = f"{title(network)}: the share of moving patterns on which it beats a Gaussian score"
    listed = ", ".join(
        f"{b.mean():.2f} for {name} ({a.mean():.2f})" for name, (a, b) in pairs.items()
    )
    claim = Claim.measure(f"{turing.prefix(network)}.beats_gaussian", text, beats).by_share()
    return claim.because(
        f"A Gaussian that knows nothing of shapes reaches {listed}, with the network's in brackets."
    )


def _directed(study: Study, network: str) -> Claim:
    differs = {
        name: turing.differ(*turing.trials(study, model)["cosine"].T)
        for name, model in turing.models(study, network).items()
    }
    text = f"{title(network)}: the share of patterns whose cosine depends on the sign of γ"
    why = (
        f"Reversing the flow changes it for {sum(differs.values())} of the {len(differs)} patterns."
    )
    if same := [name for name, differ in differs.items() if not differ]:
        why += f" It stays the same for: {', '.join(same)}."
    values = torch.tensor(list(differs.values()))
    return Claim.measure(f"{turing.prefix(network)}.directed", text, values).by_share().because(why)


def _leads(method: Tensor, *baselines: Tensor) -> bool:
    """Whether the method's starts top those of every baseline, by one-sided tests at the 5% level."""
    tests = (ttest_ind(method, each, equal_var=False, alternative="greater") for each in baselines)
    return all(test.pvalue < 0.05 for test in tests)


def _whole_table(study: Study, table: Cells, network: str) -> list[Claim]:
    scores, stem = turing.models(study, network), turing.prefix(network)
    rows = {n: [_cell(network, f, n, table[network, f, n]) for f in FLOWS] for n in scores}
    cells = {name: row[0] for name, row in rows.items()}
    means = torch.tensor([[cell.measured for cell in row] for row in rows.values()])
    lead = means[:, 0] - means[:, 1:].amax(1)
    listed = ", ".join(
        f"{name} {c.measured:.2f} (paper {c.paper:.2f})" for name, c in cells.items()
    )
    similarity = Claim.measure(
        f"{stem}.similarity",
        f"{title(network)}: the share of patterns whose starts reach the paper's similarity",
        torch.tensor([cell.verdict == REPRODUCED for cell in cells.values()]),
    )
    beats = Claim.measure(
        f"{stem}.beats_baselines",
        f"{title(network)}: the share of patterns on which the method beats both baselines",
        torch.tensor([_leads(*(table[network, f, name] for f in FLOWS)) for name in scores]),
    )
    margins = ", ".join(f"{name} {value:+.2f}" for name, value in zip(scores, lead, strict=True))
    found = [
        similarity.by_share().because(f"The means over starts are {listed}."),
        beats.by_share().because(
            f"Its lead over the better baseline is {margins}. A lead counts if it is beyond chance."
        ),
    ]
    if study.settings.pattern:  # these compare the patterns
        found = []
    else:
        found += [
            _beats_gaussian(study, table, network).as_own(),
            _directed(study, network).as_own(),
        ]
    found += [
        Claim.measure(
            f"{stem}.direction.{name}",
            f"{title(network)} on {name}: the signed cosine with γ < 0 minus that with γ > 0",
            2 * parts(turing.trials(study, score))[0],
        )
        for name, score in scores.items()
    ]
    return [claim.as_own(claim.own or network == "compact") for claim in found]


def pattern_claims(study: Study, table: Cells) -> dict[str, Claim]:
    """Table 2 as a whole, its controls, and its cells on any network but the first."""
    networks = study.networks("waves")
    found = collect(study, *(c for n in networks for c in _whole_table(study, table, n)))
    for network in networks[1:]:
        found |= judge_table_2(study, table, network)
    return found
