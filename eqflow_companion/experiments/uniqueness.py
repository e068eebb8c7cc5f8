"""How alike the learned Lorenz flows are, and how like the truth (Table 1, Figure 4)."""

import warnings
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import torch
from torch import Tensor

from eqflow_companion.experiments.claims import Claim, collect
from eqflow_companion.experiments.points import System
from eqflow_companion.experiments.wording import title
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.study import Study
from eqflow_core._files import digest
from eqflow_core.flow import FlowNetwork, residual
from eqflow_core.metrics import cosine, self_similarity, similarity

POINTS = 1_024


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
        cells.append(claim if row == column and len(a) == 1 else claim.by_value())
    return collect(study, *cells)


def embedding(study: Study, fields: Tensors) -> Tensors:
    """Two UMAP coordinates for each field, after turning its sign towards the true field."""
    rows = torch.cat(list(fields.values())).flatten(1)
    rows = torch.where(cosine(rows, fields["lorenz"].flatten(1)) < 0, -rows, rows)

    def embed() -> Tensors:
        with warnings.catch_warnings(action="ignore"):  # about TensorFlow, and threads
            from umap import UMAP

            neighbours, seed = min(15, len(rows) - 1), study.settings.seed
            # UMAP's own cosine distance takes minutes to compile and to run.
            distances = (1 - cosine(rows, rows)).clamp(min=0).fill_diagonal_(0)
            umap = UMAP(neighbours, metric="precomputed", random_state=seed)
            return {"positions": torch.from_numpy(umap.fit_transform(distances.numpy()))}

    key = {"rows": digest({"rows": rows}), "seed": study.settings.seed}
    positions = study.store.fetch("umap", key, embed, version=2)["positions"]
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


def reseeded(study: Study) -> list[System]:
    """The Lorenz system with new data and a new score model for each of several seeds."""
    system = System.of(study, "lorenz")
    return [replace(system, seed=system.seed + step) for step in range(study.settings.data_seeds)]


def fidelity_by_seed(study: Study) -> Tensors:
    """Each kind's similarity to the truth, shape ``(seeds, fields)``."""
    fields = [representations(system, system.flows()) for system in reseeded(study)]
    return {
        kind: torch.stack([similarity(f[kind], f["lorenz"])[:, 0] for f in fields])
        for kind in ("learned", "training_free", "random")
    }


def across_seeds(study: Study) -> Tensor:
    """The similarity, at shared points, between one flow from each data and score seed."""
    x = System.of(study, "lorenz").scaled(POINTS)
    return self_similarity(torch.stack([system.flows()(x)[0] for system in reseeded(study)]))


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


def checks(study: Study) -> dict[str, Claim]:
    """The claims about seeds and probes."""
    system = System.of(study, "lorenz")
    means = {kind: values.mean(1) for kind, values in fidelity_by_seed(study).items()}
    return collect(
        study,
        Claim.measure(
            "fidelity.seeds",
            "The learned flows' similarity to the Lorenz field, over data and score seeds",
            means["learned"],
            paper_id="table1.learned.lorenz",
        ).by_value(),
        Claim.measure(
            "fidelity.long_trained",
            "The same similarity for a few flows trained with the authors' optimiser",
            Condition.of(system, system.long_trained()).fidelity,
            paper_id="table1.learned.lorenz",
        ).by_value(),
        Claim.measure(
            "fidelity.highest",
            "Learned flows are closer to the truth than training-free and random ones, by seed",
            means["learned"] > torch.maximum(means["training_free"], means["random"]),
        ).by_share(),
        Claim.measure(
            "uniqueness.across_seeds",
            "Self-similarity when the data and the score model change too",
            across_seeds(study),
        ),
        Claim.measure(
            "uniqueness.no_strain",
            "Self-similarity without the strain penalty",
            by_probes(study)[float("inf")].self_similarity,
        ),
    )
