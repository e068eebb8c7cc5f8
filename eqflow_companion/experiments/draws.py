"""Lorenz fidelity over fresh draws of data and score, and the symmetry that decides it."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor, nn

from eqflow_companion.experiments.points import System
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.study import Study
from eqflow_core.flow import FlowNetwork, train_flows
from eqflow_core.metrics import similarity
from eqflow_core.runtime import Field, derive_seed
from eqflow_core.score import point_denoiser, train_point_denoiser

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


def measure(system: System, flow: FlowNetwork) -> Tensors:
    """One draw: the fidelity of each kind of field, and how far the symmetry is broken."""
    x, truth = system.scaled(POINTS), system.lorenz.truth(system.points[:POINTS])[None]
    count = system.study.settings.n_models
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
        systems = (replace(first, seed=seed) for seed in seeds)
        return _stacked([measure(system, system.first_flow()) for system in systems])

    def sample(stored: Tensors) -> tuple[Tensor, Tensor]:
        fresh, kinds = measure(first, first.flows().select(slice(1))), ("learned", "training_free")
        return torch.stack([fresh[k] for k in kinds]), torch.stack([stored[k][0] for k in kinds])

    key = _key(first) | {"counts": [len(seeds), study.settings.n_models]}
    checked = sample if protocol == AUTHORS else None  # the book has this draw's models anyway
    return study.store.fetch("draws", key, compute, version=1, ships=True, sample=checked)


def _with_wing_share(points: Tensor, share: float) -> Tensor:
    """Points with that share on one wing, made by turning some of them onto the other."""
    on_one = torch.where(points[:, :1] > 0, points, HALF_TURN * points)
    kept = torch.arange(len(points))[:, None] < share * len(points)
    return torch.where(kept, on_one, HALF_TURN * on_one)


class _Symmetric:
    """Data and a score that are exactly symmetric, into which one cause is put at a time."""

    def __init__(self, system: System) -> None:
        self.system, lorenz = system, system.lorenz
        self.centred = (lorenz.points + lorenz.mean / lorenz.std * (HALF_TURN < 0)).float()
        self.points = torch.cat([half := self.centred[: len(self.centred) // 2], HALF_TURN * half])
        self.truth = replace(lorenz, mean=lorenz.mean * (HALF_TURN > 0)).truth

        def train() -> nn.Module:
            return train_point_denoiser(
                self.points, system.score_recipe, seed=system.seed, skip=True
            )

        denoiser = point_denoiser(3, skip=True)
        key = {"data": _key(system)["data"], "recipe": system.score_recipe}
        denoiser.load_state_dict(self._trained("score", key, train))
        level = denoiser.schedule.level(system.tau)
        self.score, self.alpha = denoiser.score(level), denoiser.schedule.alpha(level)
        self.balanced = symmetric_part(self.score)

    def fidelity(self, error: float = 0.0, wings: float | None = None) -> Tensor:
        """With a multiple of the score's asymmetric error, or a share of the data on one wing."""
        system, study = self.system, self.system.study
        snapshots = self.points if wings is None else _with_wing_share(self.centred, wings)
        # A second data set is centred on its own mean, which unequal wings move.
        shift = 0.0 if wings is None else snapshots.mean(0)

        def score(x: Tensor) -> Tensor:
            return self.balanced(x).lerp(self.score(x), error) if error else self.balanced(x)

        def train() -> nn.Module:
            seeds, recipe = [derive_seed(system.seed, "flow", 0)], system.flow_recipe
            return train_flows(
                snapshots - shift, score, self.alpha, seeds, recipe, study.settings.k
            )[0]

        state = self._trained("flows", _key(system) | {"broken": [error, wings]}, train)
        x = snapshots[torch.randperm(len(snapshots), generator=study.rng("rows"))[:POINTS]]
        velocities = FlowNetwork.from_state(state)(self.alpha**0.5 * (x - shift))
        return similarity(velocities, self.truth(x)[None])[0, 0]

    def measure(self) -> Tensors:
        x = self.alpha**0.5 * self.points[:POINTS]
        return {
            "by_error": torch.stack([self.fidelity(error=factor) for factor in ERROR_FACTORS]),
            "by_wings": torch.stack([self.fidelity(wings=share) for share in WING_SHARES]),
            "error": (self.score(x) - self.balanced(x)).norm() / self.score(x).norm(),
        }

    def _trained(
        self, kind: str, key: dict[str, object], train: Callable[[], nn.Module]
    ) -> Tensors:
        store, name = self.system.study.store, f"{kind}-symmetric"
        return store.fetch(name, key, lambda: train().state_dict(), version=1, weights=True)


def broken_symmetry(study: Study) -> Tensors:
    """With a row for each draw: fidelity ``by_error``, for each of the ``ERROR_FACTORS`` times the
    score's asymmetric ``error``, and ``by_wings``, for each of the ``WING_SHARES`` with none."""
    first = replace(System.of(study, "lorenz"), second_set=False)
    seeds = range(first.seed, first.seed + study.settings.data_seeds)

    def compute() -> Tensors:
        return _stacked([_Symmetric(replace(first, seed=seed)).measure() for seed in seeds])

    def sample(stored: Tensors) -> tuple[Tensor, Tensor]:
        return _Symmetric(first).fidelity(error=1.0), stored["by_error"][0, ERROR_FACTORS.index(1)]

    key = _key(first) | {"varied": [len(seeds), ERROR_FACTORS, WING_SHARES]}
    return study.store.fetch("symmetry", key, compute, version=1, ships=True, sample=sample)
