"""Lorenz fidelity over fresh draws of data and score, and the symmetry that decides it."""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from eqflow_companion.experiments.points import System
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.study import Study
from eqflow_core._runtime import Field, derive_seed
from eqflow_core.flow import FlowNetwork, train_flows
from eqflow_core.metrics import similarity
from eqflow_core.score import train_point_denoiser

POINTS = 1_024
HALF_TURN = torch.tensor([-1.0, -1.0, 1.0])  # the Lorenz equations are unchanged by it
NAMED_TAU = 0.15  # where alpha is the 0.95 that the paper's text names
PROTOCOLS: dict[str, dict[str, bool | float]] = {
    "Ours": {"authors_score": False, "second_set": False},
    "Second data set": {"authors_score": False},
    "Their score": {"second_set": False},
    "The authors'": {},
    "The authors', α = 0.95": {"tau": NAMED_TAU},
}
OURS, *_, AUTHORS, AT_NAMED_ALPHA = PROTOCOLS
ERROR_FACTORS = (0.0, 0.5, 1.0, 2.0)
WING_SHARES = (0.5, 0.55, 0.6, 0.7)


def symmetric_part(field: Field) -> Field:
    """The part of a field that the half turn leaves as it is, as it does the true field."""
    return lambda x: (field(x) + HALF_TURN * field(HALF_TURN * x)) / 2


def _symmetric_share(field: Field, x: Tensor) -> Tensor:
    return symmetric_part(field)(x).norm() / field(x).norm()


def measure(system: System) -> Tensors:
    """One draw: the fidelity of each kind of field, and how far the symmetry is broken."""
    x, truth = system.scaled(POINTS), system.lorenz.truth(system.points[:POINTS])[None]
    flow, count = system.first_flow(), system.study.settings.n_models
    fields: dict[str, Field] = {
        "learned": flow,
        "training_free": system.training_free(count),
        "random": system.untrained(count),
    }
    wings = system.points[:, 0] * system.lorenz.std[0] + system.lorenz.mean[0] > 0
    shared = System.of(system.study, "lorenz").ours.points[:64]
    return {kind: similarity(field(x), truth).mean() for kind, field in fields.items()} | {
        "symmetric": _symmetric_share(flow, x),
        "wing": wings.float().mean(),
        "field": flow(system.alpha**0.5 * shared)[0].half(),
    }


def _stacked(rows: list[Tensors]) -> Tensors:
    return {name: torch.stack([row[name] for row in rows]) for name in rows[0]}


def _key(system: System) -> dict[str, object]:
    settings = system.study.settings
    return {
        "data": [system.seed, settings.lorenz_steps, system.second_set],
        "score": [system.score_recipe, system.tau],
        "flows": [system.flow_recipe, float(settings.k), settings.exact_loss],
    }


def by_draw(study: Study, protocol: str) -> Tensors:
    """What :func:`measure` gives under one of the ``PROTOCOLS``, with a row for each draw."""
    first = replace(System.of(study, "lorenz"), **PROTOCOLS[protocol])  # type: ignore[arg-type]
    seeds = range(first.seed, first.seed + study.settings.draws)

    def compute() -> Tensors:
        return _stacked([measure(replace(first, seed=seed)) for seed in seeds])

    key = _key(first) | {"counts": [len(seeds), study.settings.n_models]}
    return study.store.fetch("draws", key, compute, version=1, ships=True)


def _with_wing_share(points: Tensor, share: float) -> Tensor:
    """Points with that share on one wing, made by turning some of them onto the other."""
    on_one = torch.where(points[:, :1] > 0, points, HALF_TURN * points)
    kept = torch.arange(len(points))[:, None] < share * len(points)
    return torch.where(kept, on_one, HALF_TURN * on_one)


def _broken_symmetry(system: System) -> Tensors:
    """From data that are exactly symmetric, put in one cause at a time."""
    settings, lorenz = system.study.settings, system.lorenz
    centred = (lorenz.points + lorenz.mean / lorenz.std * (HALF_TURN < 0)).float()
    points = torch.cat([half := centred[: len(centred) // 2], HALF_TURN * half])
    truth = replace(lorenz, mean=lorenz.mean * (HALF_TURN > 0)).truth
    denoiser = train_point_denoiser(points, system.score_recipe, seed=system.seed, skip=True)
    level = denoiser.schedule.level(system.tau)
    score, alpha = denoiser.score(level), denoiser.schedule.alpha(level)
    balanced = symmetric_part(score)

    def fidelity(snapshots: Tensor, field: Field, shift: Tensor | float = 0.0) -> Tensor:
        seeds = [derive_seed(system.seed, "flow", 0)]
        flow: FlowNetwork = train_flows(
            snapshots - shift, field, alpha, seeds, system.flow_recipe, settings.k
        )[0]
        x = snapshots[torch.randperm(len(snapshots), generator=system.study.rng("rows"))[:POINTS]]
        return similarity(flow(alpha**0.5 * (x - shift)), truth(x)[None])[0, 0]

    def with_error(factor: float, x: Tensor) -> Tensor:
        return balanced(x).lerp(score(x), factor)

    by_error = [fidelity(points, partial(with_error, factor)) for factor in ERROR_FACTORS]
    lopsided = [_with_wing_share(centred, share) for share in WING_SHARES]
    # A second data set is centred on its own mean, which unequal wings move.
    by_wings = [fidelity(each, balanced, each.mean(0)) for each in lopsided]
    x = alpha**0.5 * points[:POINTS]
    return {
        "by_error": torch.stack(by_error),
        "by_wings": torch.stack(by_wings),
        "error": (score(x) - balanced(x)).norm() / score(x).norm(),
    }


def broken_symmetry(study: Study) -> Tensors:
    """With a row for each draw: fidelity ``by_error``, for each of the ``ERROR_FACTORS`` times the
    score's asymmetric ``error``, and ``by_wings``, for each of the ``WING_SHARES`` with none."""
    first = replace(System.of(study, "lorenz"), second_set=False)
    seeds = range(first.seed, first.seed + study.settings.data_seeds)

    def compute() -> Tensors:
        return _stacked([_broken_symmetry(replace(first, seed=seed)) for seed in seeds])

    key = _key(first) | {"varied": [len(seeds), ERROR_FACTORS, WING_SHARES]}
    return study.store.fetch("symmetry", key, compute, version=1, ships=True)
