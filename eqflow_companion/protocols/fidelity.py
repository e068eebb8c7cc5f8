"""How alike Lorenz fields are (Table 1, Figure 4), over replicates, and with their symmetry restored."""

import warnings
from collections.abc import Iterable

import torch
from torch import Tensor

from eqflow_companion.protocols.models import PointModel
from eqflow_companion.protocols.points import System, as_flows, learned_flows
from eqflow_companion.protocols.snapshots import HALF_TURN, Lorenz, Symmetric
from eqflow_companion.settings import FlowTraining
from eqflow_companion.store.checkpoint import Checkpoint
from eqflow_companion.store.experiment import Comparison, cached, experiment, stacked
from eqflow_companion.store.results import Tensors
from eqflow_core.data import LorenzData
from eqflow_core.flow import FlowNetwork, on_snapshots, train_flows
from eqflow_core.metrics import cosine, similarity
from eqflow_core.runtime import Field, derive_seed, generator

POINTS = 1_024  # snapshots at which fields are compared
BASELINES = 100  # fields of each other kind in a replicate
UNEQUAL_WINGS = 0.55  # about one standard deviation from a half, in the simulated data sets


def lorenz_of(model: PointModel) -> LorenzData:
    """The simulation behind a model, with the true field."""
    if not isinstance(model.data, Lorenz):
        raise ValueError(f"Only the Lorenz system's field is known here, and this is {model.name}.")
    return model.data.simulated


def representations(
    model: PointModel, flows: FlowNetwork, others: int, points: int = POINTS
) -> Tensors:
    """Each kind of field at the same snapshots, shape ``(fields, points, 3)``."""
    x = model.points[:points]
    fields: dict[str, Field] = {
        "learned": flows,
        "training_free": model.training_free(others),
        "random": model.untrained(others),
    }
    return {kind: on_snapshots(field, model.alpha)(x) for kind, field in fields.items()} | {
        "lorenz": lorenz_of(model).truth(x)[None],
        "score": on_snapshots(model.score, model.alpha)(x)[None],
    }


def _distances(model: PointModel, flows: FlowNetwork, points: int) -> Tensor:
    fields = representations(model, flows, len(flows), points)
    rows = torch.cat(list(fields.values())).flatten(1)
    rows = torch.where(cosine(rows, fields["lorenz"].flatten(1)) < 0, -rows, rows)
    # UMAP's own cosine distance takes minutes to compile and to run.
    return (1 - cosine(rows, rows)).clamp(min=0).fill_diagonal_(0)


@experiment("umap", version=4)
def field_map(
    model: PointModel, flows: FlowNetwork, points: int = POINTS, neighbours: int = 15
) -> Tensors:
    """UMAP ``positions`` of the :func:`representations`, each with its sign turned towards the truth."""
    distances = _distances(model, flows, points)
    from_truth, neighbours = distances[-2].clone(), min(neighbours, len(distances) - 1)
    with warnings.catch_warnings(action="ignore"):  # about TensorFlow, and threads
        from umap import UMAP

        umap = UMAP(neighbours, metric="precomputed", random_state=model.data.seed)
        positions = torch.from_numpy(umap.fit_transform(distances.numpy()))
    return {"positions": positions, "from_truth": from_truth}


@field_map.spot_check
def _from_truth(
    stored: Tensors, model: PointModel, flows: FlowNetwork, points: int, neighbours: int
) -> Comparison:
    return lambda: (_distances(model, flows, points)[-2], stored["from_truth"])


def symmetric_part(field: Field) -> Field:
    """The part of a field that the half turn leaves as it is, as it does the true field."""
    return lambda x: (field(x) + HALF_TURN * field(HALF_TURN * x)) / 2


def _fidelities(model: PointModel, flow: FlowNetwork, others: int, points: int) -> Tensors:
    fields = representations(model, flow, others, points)
    kinds = ("learned", "training_free", "random")
    return {kind: similarity(fields[kind], fields["lorenz"]).mean() for kind in kinds}


@experiment("draws", version=1, rows="draws")
def over_draws(
    system: System, others: int, draws: int | Iterable[int], points: int = POINTS
) -> Tensors:
    """For each replicate of data, score and one flow, the fidelity of each kind of field."""

    def row(draw: int) -> Tensors:
        replicate = system.redrawn(draw)
        flow = learned_flows(replicate.model, replicate.flows, 1, stack=1)
        return _fidelities(replicate.model, flow, others, points)

    return stacked(row, draws)


def typical_draw(system: System, draws: int) -> int:
    """Of so many replicates, the one whose fidelity is nearest their mean. This choice uses the truth."""
    found = cached(over_draws, system, BASELINES, draws)["learned"]
    return int((found - found.mean()).abs().argmin())


@over_draws.spot_check
def _first_draw(stored: Tensors, system: System, others: int, points: int) -> Comparison | None:
    def compare() -> tuple[Tensor, Tensor]:
        flow = learned_flows(system.model, system.flows, 1, stack=1)
        fresh = _fidelities(system.model, flow, others, points)
        return torch.stack([*fresh.values()]), torch.stack([stored[kind][0] for kind in fresh])

    # The book has the score of the authors' first draw anyway.
    is_theirs = system.second_set and system.score.skip and system.flows.tau == FlowTraining.tau
    return compare if is_theirs else None


def _with_wing_share(points: Tensor, share: float) -> Tensor:
    """Points with that share on one wing, made by turning some of them onto the other."""
    on_one = torch.where(points[:, :1] > 0, points, HALF_TURN * points)
    kept = torch.arange(len(points))[:, None] < share * len(points)
    return torch.where(kept, on_one, HALF_TURN * on_one)


def _unbalanced(model: PointModel, wings: float | None) -> tuple[Tensor, Tensor | float]:
    """Snapshots, and the mean that a second data set would be centred on. Unequal wings move it."""
    assert isinstance(model.data, Symmetric)
    if wings is None:
        return model.points, 0.0
    return (snapshots := _with_wing_share(model.data.centred, wings)), snapshots.mean(0)


@experiment("flows-symmetric", version=1)
def symmetric_flow(
    model: PointModel,
    how: FlowTraining,
    error: float,
    wings: float | None,
    checkpoint: Checkpoint | None = None,
) -> Tensors:
    """A flow on symmetric data and score, but for a multiple of the score's asymmetric ``error``, or a
    share of the data on one of the ``wings``."""
    (snapshots, shift), balanced = _unbalanced(model, wings), symmetric_part(model.score)

    def score(x: Tensor) -> Tensor:
        return balanced(x).lerp(model.score(x), error) if error else balanced(x)

    seeds, recipe = [derive_seed(how.seed, "flow", 0)], how.recipe_for(len(snapshots))
    return train_flows(
        snapshots - shift, score, model.alpha, seeds, recipe, how.k, checkpoint=checkpoint
    )[0].state_dict()


def _broken(system: System, error: float = 0.0, wings: float | None = None) -> Tensor:
    """The fidelity of a :func:`symmetric_flow`."""
    model, (snapshots, shift) = system.model, _unbalanced(system.model, wings)
    assert isinstance(model.data, Symmetric)
    flow = as_flows(cached(symmetric_flow, model, system.flows, error, wings))
    x = snapshots[
        torch.randperm(len(snapshots), generator=generator(model.data.seed, "rows"))[:POINTS]
    ]
    return similarity(on_snapshots(flow, model.alpha)(x - shift), model.data.truth(x)[None])[0, 0]


@experiment("symmetry", version=2, rows="draws")
def broken_symmetry(system: System, draws: int | Iterable[int]) -> Tensors:
    """For each replicate of a system on :class:`Symmetric` data, the fidelity of three flows.

    One has ``exact`` symmetry, one the asymmetric ``score_error``, and one ``unequal_wings``.
    """

    def row(draw: int) -> Tensors:
        replicate = system.redrawn(draw)
        return {
            "exact": _broken(replicate),
            "score_error": _broken(replicate, error=1.0),
            "unequal_wings": _broken(replicate, wings=UNEQUAL_WINGS),
        }

    return stacked(row, draws)


@broken_symmetry.spot_check
def _first_error(stored: Tensors, system: System) -> Comparison | None:
    if system.flows.tau != FlowTraining.tau:  # only that flow ships
        return None
    return lambda: (_broken(system, error=1.0), stored["score_error"][0])
