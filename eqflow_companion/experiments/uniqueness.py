"""How alike the learned Lorenz flows are, and how like the truth (Table 1, Figure 4)."""

import warnings
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import torch
from torch import Tensor

from eqflow_companion.experiments import draws
from eqflow_companion.experiments.claims import Claim, collect
from eqflow_companion.experiments.draws import POINTS
from eqflow_companion.experiments.points import System
from eqflow_companion.experiments.wording import title
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.study import Study
from eqflow_core.files import digest
from eqflow_core.flow import FlowNetwork, residual
from eqflow_core.metrics import cosine, self_similarity, similarity


def representations(system: System, flows: FlowNetwork) -> Tensors:
    """Each kind of field at the same points, shape ``(fields, POINTS, 3)``."""
    x, count = system.scaled(POINTS), system.study.settings.n_models
    return {
        "learned": flows(x),
        "training_free": system.training_free(count)(x),
        "random": system.untrained(count)(x),
        "lorenz": system.lorenz.truth(system.points[:POINTS])[None],
        "score": system.score(x)[None],
    }


def table_1(study: Study) -> dict[str, Claim]:
    """The mean similarity within and between the five kinds of field."""
    system = System.of(study, "lorenz")
    fields = representations(system, system.ensemble()[0])
    cells = []
    for row, column in combinations_with_replacement(fields, 2):
        a, b = fields[row], fields[column]
        values = self_similarity(a) if row == column and len(a) > 1 else similarity(a, b)
        statement = f"Table 1: {title(row)} against {title(column)}"
        claim = Claim.measure(f"table1.{row}.{column}", statement, values)
        if row == "learned" == column:
            why = f"The least alike of {claim.n:,} pairs have similarity {values.min():.3f}."
            cells.append(claim.by_value(higher_is_better=True).because(why))
        elif (
            row == "learned" and column == "lorenz"
        ):  # one draw; fidelity.authors_protocol has many
            cells.append(claim)
        else:
            cells.append(claim if row == column and len(a) == 1 else claim.by_value())
    return collect(study, *cells)


def embedding(study: Study, fields: Tensors) -> Tensors:
    """Two UMAP coordinates for each of the ensemble's :func:`representations`,
    after turning its sign towards the true field."""
    rows = torch.cat(list(fields.values())).flatten(1)
    rows = torch.where(cosine(rows, fields["lorenz"].flatten(1)) < 0, -rows, rows)
    # UMAP's own cosine distance takes minutes to compile and to run.
    distances = (1 - cosine(rows, rows)).clamp(min=0).fill_diagonal_(0)
    from_truth = distances[-2].clone()

    def embed() -> Tensors:
        with warnings.catch_warnings(action="ignore"):  # about TensorFlow, and threads
            from umap import UMAP

            neighbours, seed = min(15, len(rows) - 1), study.settings.seed
            umap = UMAP(neighbours, metric="precomputed", random_state=seed)
            positions = torch.from_numpy(umap.fit_transform(distances.numpy()))
        return {"positions": positions, "from_truth": from_truth}

    def sample(stored: Tensors) -> tuple[Tensor, Tensor]:  # UMAP itself takes too long to compile
        return from_truth, stored["from_truth"]

    flows = System.of(study, "lorenz").ensemble()[0]
    key = {"flows": digest(flows.state_dict()), "seed": study.settings.seed}
    stored = study.store.fetch("umap", key, embed, version=4, ships=True, sample=sample)
    positions = stored["positions"]
    return dict(zip(fields, positions.split([len(f) for f in fields.values()]), strict=True))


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
    def of(cls, system: System, flows: FlowNetwork) -> "Condition":
        """Measure flows on the system that they were trained on."""
        x, truth = system.scaled(POINTS), system.lorenz.truth(system.points[:POINTS])
        v, noised = flows(x), system.noised(POINTS).expand(len(flows), -1, -1)
        centred = v - v.mean(1, keepdim=True)
        basis = torch.linalg.qr(x - x.mean(0)).Q
        return cls(
            self_similarity(v),
            similarity(v, truth[None])[:, 0],
            residual(flows, system.score, noised).square().mean(-1),
            (basis.T @ centred).square().sum((1, 2)) / centred.square().sum((1, 2)),
        )


def by_probes(study: Study) -> dict[float, Condition]:
    """Flows trained with each number of probes, the last with no strain penalty."""
    system, settings = System.of(study, "lorenz"), study.settings
    ks = sorted({settings.k, *settings.other_ks})
    return {k: Condition.of(system, system.flows(k=k)) for k in ks}


def by_noise(study: Study) -> dict[float, Condition]:
    """Flows trained at each diffusion time."""
    system, settings = System.of(study, "lorenz"), study.settings
    systems = [replace(system, tau=tau) for tau in sorted({settings.tau, *settings.other_taus})]
    return {other.tau: Condition.of(other, other.flows()) for other in systems}


def agreement_with_probes(study: Study) -> Tensor:
    """The similarity of each flow trained with random probes to each from the fast form."""
    system = System.of(study, "lorenz")
    x = system.scaled(POINTS)
    return similarity(system.flows(exact=False)(x), system.flows(exact=True)(x))


def _fidelity(study: Study, id: str, protocol: str, words: str) -> Claim:
    values = draws.by_draw(study, protocol)["learned"]
    statement = f"Similarity to the Lorenz field over draws of data and score, {words}"
    return Claim.measure(f"fidelity.{id}", statement, values, "table1.learned.lorenz").by_range(
        values
    )


def _lead(study: Study, protocol: str) -> Tensor:
    found = draws.by_draw(study, protocol)
    return found["learned"] - torch.maximum(found["training_free"], found["random"])


def _lead_claim(study: Study, id: str, protocol: str, words: str) -> Claim:
    lead = _lead(study, protocol)
    statement = f"The learned flow's lead in fidelity over the better other kind, {words}"
    why = f"It leads in {int((lead > 0).sum())} of {len(lead)} draws."
    return Claim.measure(f"fidelity.{id}", statement, lead).by_t_tests(lead).because(why)


def checks(study: Study) -> dict[str, Claim]:
    """The claims about fresh draws, and about probes."""
    system, theirs, ours = System.of(study, "lorenz"), "by the authors' protocol", "by ours"
    return collect(
        study,
        _fidelity(study, "authors_protocol", draws.AUTHORS, theirs),
        _fidelity(study, "named_alpha", draws.AT_NAMED_ALPHA, "at the α of the paper's text"),
        _fidelity(study, "seeds", draws.OURS, ours).as_own(),
        _lead_claim(study, "lead", draws.AUTHORS, theirs),
        _lead_claim(study, "lead_ours", draws.OURS, ours).as_own(),
        Claim.measure(
            "fidelity.highest",
            "The share of the authors' draws in which the learned flow leads",
            _lead(study, draws.AUTHORS) > 0,
        ),
        Claim.measure(
            "fidelity.long_trained",
            "Fidelity in the first draw, for flows trained with the authors' optimiser",
            Condition.of(system, system.long_trained()).fidelity,
        ),
        Claim.measure(
            "uniqueness.ours",
            "Self-similarity under our protocol",
            Condition.of(system.ours, system.ours.flows()).self_similarity,
            paper_id="table1.learned.learned",
        )
        .by_value(higher_is_better=True)
        .as_own(),
        Claim.measure(
            "uniqueness.across_seeds",
            "Self-similarity when the data and the score model change too",
            self_similarity(draws.by_draw(study, draws.AUTHORS)["field"].float()),
        ),
        Claim.measure(
            "uniqueness.no_strain",
            "Self-similarity without the strain penalty",
            by_probes(study)[float("inf")].self_similarity,
        ),
    )
