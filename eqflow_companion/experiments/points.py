"""Data, score models and flows for the planar distributions and the Lorenz system."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial

import torch
from torch import Tensor

from eqflow_companion.store.checkpoint import Checkpoint
from eqflow_companion.store.profiles import AUTHORS_RECIPE
from eqflow_companion.store.results import Store, Tensors
from eqflow_companion.store.study import Study
from eqflow_core import data
from eqflow_core.files import digest
from eqflow_core.flow import FlowNetwork, random_skew, skew_field, train_flows
from eqflow_core.runtime import Field, derive_seed, generator, noise_like
from eqflow_core.score import Denoiser, point_denoiser, train_point_denoiser
from eqflow_core.training import Recipe

SKEW_TAU = 0.1
_LOSS_BINS = 40


@cache
def _lorenz(store: Store, steps: int, seed: int) -> data.LorenzData:
    """Stored, since half of the chapters would otherwise simulate it."""

    def simulate() -> Tensors:
        return vars(data.lorenz(steps=steps, seed=seed))

    return data.LorenzData(**store.fetch("snapshots", {"run": [steps, seed]}, simulate, version=1))


@dataclass(frozen=True)
class System:
    """One data set with its score model at one noise level, and the flows trained on it.

    The defaults are the authors' protocol, which differs from ours in two ways.

    Attributes:
        authors_score: Train the score at a constant learning rate, and keep its last step.
        second_set: Train the flows on a second, separately drawn data set.
    """

    study: Study
    name: str
    seed: int
    tau: float
    prediction: str = "epsilon"
    authors_score: bool = True
    second_set: bool = True

    @classmethod
    def of(cls, study: Study, name: str) -> "System":
        """``"lorenz"`` or a planar distribution, at the study's seed and noise level."""
        return cls(study, name, study.settings.seed, study.settings.tau)

    @property
    def ours(self) -> "System":
        """The same under our protocol: one data set, and a score whose learning rate falls."""
        return replace(self, authors_score=False, second_set=False)

    @property
    def lorenz(self) -> data.LorenzData:
        """The Lorenz snapshots of this seed, with the true field."""
        return _lorenz(self.study.store, self.study.settings.lorenz_steps, self._data_seed)

    @cached_property
    def points(self) -> Tensor:
        """The snapshots that the flows are trained on, in random order."""
        if self.name == "lorenz":
            return self.lorenz.points
        return data.PLANAR[self.name](seed=self._data_seed)

    @cached_property
    def denoiser(self) -> Denoiser:
        """The trained score model, for all noise levels."""
        if self.second_set:
            return replace(self, second_set=False).denoiser
        recipe = self.score_recipe

        def train(checkpoint: Checkpoint) -> Tensors:
            points, label = self.points.to(self.study.device), f"{self.name} score"
            model = train_point_denoiser(
                points, recipe, self.prediction, self.seed, label, checkpoint, self.authors_score
            )
            return model.state_dict()

        settings = self._data_key | {"recipe": recipe, "prediction": self.prediction}
        state = self.study.store.trained(f"score-{self.name}", settings, train, version=1)
        return self._load_denoiser(state)

    @property
    def level(self) -> int:
        """The noise level that ``tau`` falls on."""
        return self.denoiser.schedule.level(self.tau)

    @property
    def alpha(self) -> float:
        """The share of signal variance at this noise level."""
        return self.denoiser.schedule.alpha(self.level)

    @property
    def score(self) -> Field:
        """The score of the noised distribution."""
        return self.denoiser.score(self.level)

    def scaled(self, count: int) -> Tensor:
        """Snapshots shrunk as the diffusion shrinks them, with no noise added."""
        return self.alpha**0.5 * self.points[:count]

    def noised(self, count: int) -> Tensor:
        """Samples of the noised distribution, which is the one that the flows preserve."""
        noise = noise_like(self.points[:count], generator(self.seed, "noised"))
        return self.scaled(count) + (1 - self.alpha) ** 0.5 * noise

    @property
    def score_recipe(self) -> Recipe:
        """The authors' recipe or ours."""
        settings = self.study.settings
        if self.authors_score:
            return self._lasting(AUTHORS_RECIPE, settings.score_epochs)
        return settings.score_recipe

    @property
    def flow_recipe(self) -> Recipe:
        """The study's recipe, with any number of epochs turned into steps over these points."""
        recipe, epochs = self.study.settings.flow_recipe, self.study.settings.flow_epochs
        if epochs:
            return self._lasting(recipe, epochs)
        is_rough = self.authors_score or self.second_set
        return replace(recipe, steps=self.study.settings.rough_flow_steps) if is_rough else recipe

    def stacks(self) -> list[Callable[[], Tensors]]:
        """For each stack of the ensemble, a call that fetches it. None depends on another."""
        settings = self.study.settings
        return [
            partial(self._stack, first, settings.stack, settings.k, settings.exact_loss)
            for first in range(0, settings.n_models, settings.stack)
        ]

    def ensemble(self) -> tuple[FlowNetwork, Tensor]:
        """The study's ``n_models`` flows and their loss curves, stored a stack at a time."""
        stacks = [fetch() for fetch in self.stacks()]
        losses = torch.cat([stack["losses"] for stack in stacks])
        wanted = slice(self.study.settings.n_models)
        return _joined(stacks).select(wanted), losses[wanted]

    def flows(self, k: float | None = None, exact: bool | None = None) -> FlowNetwork:
        """A few flows for a side experiment, by default with the study's loss."""
        settings = self.study.settings
        k = settings.k if k is None else k
        exact = settings.exact_loss if exact is None else exact
        count = settings.side_models
        lorenz, usual = System.of(self.study, "lorenz"), (settings.k, settings.exact_loss)
        if self in (lorenz, lorenz.ours) and (k, exact) == usual:
            count = max(count, settings.stack)  # the first stack of an ensemble
        return _joined([self._stack(0, count, k, exact)]).select(slice(settings.side_models))

    def first_flow(self) -> FlowNetwork:
        """One flow, trained alone."""
        return _joined([self._stack(0, 1, self.study.settings.k, self.study.settings.exact_loss)])

    def long_trained(self) -> FlowNetwork:
        """A few flows trained on the expected loss with the authors' batch, rate and epochs."""
        old = self.study.settings
        settings = replace(old, flow_recipe=AUTHORS_RECIPE, flow_epochs=old.long_epochs)
        system = replace(self, study=replace(self.study, settings=settings))
        stacks = [system._stack(index, 1, old.k, exact=True) for index in range(old.long_models)]
        return _joined(stacks)

    def untrained(self, count: int) -> FlowNetwork:
        """Networks as they are before training, the baseline of random flows."""
        seeds = [derive_seed(self.seed, "random", index) for index in range(count)]
        return FlowNetwork(self.points.shape[1], seeds)

    def training_free(self, count: int) -> Field:
        """A stack of fields S·s with random S, on the score at the paper's lower noise level."""
        matrices = random_skew(count, self.points.shape[1], generator(self.seed, "skew"))
        return skew_field(matrices, self.denoiser.score(self.denoiser.schedule.level(SKEW_TAU)))

    @property
    def _data_key(self) -> dict[str, object]:
        return {"seed": self._data_seed, "points": len(self.points)}

    @property
    def _data_seed(self) -> int:
        return derive_seed(self.seed, "second set") if self.second_set else self.seed

    def _lasting(self, recipe: Recipe, epochs: int) -> Recipe:
        return replace(recipe, steps=epochs * math.ceil(len(self.points) / recipe.batch))

    def _load_denoiser(self, state: Tensors) -> Denoiser:
        denoiser = point_denoiser(self.points.shape[1], self.prediction, skip=self.authors_score)
        denoiser.load_state_dict(state)
        return denoiser

    def _stack(self, first: int, count: int, k: float, exact: bool) -> Tensors:
        device, recipe, exact = self.study.device, self.flow_recipe, exact or math.isinf(k)

        def train(checkpoint: Checkpoint) -> Tensors:
            score = self._load_denoiser(self.denoiser.state_dict()).to(device).score(self.level)
            seeds = [derive_seed(self.seed, "flow", first + i) for i in range(count)]
            which = f"flows {first + 1} to {first + count}" if count > 1 else f"flow {first + 1}"
            label = f"{self.name} {which}"
            network, losses = train_flows(
                self.points.to(device),
                score,
                self.alpha,
                seeds,
                recipe,
                k,
                exact,
                label,
                checkpoint,
            )
            binned = [part.mean(0) for part in losses.tensor_split(_LOSS_BINS)]
            return network.state_dict() | {"losses": torch.stack(binned, 1)}

        key = self._data_key | {"score": digest(self.denoiser.state_dict()), "level": self.level}
        key |= {"recipe": recipe, "k": float(k), "exact": exact, "first": first, "count": count}
        return self.study.store.trained(f"flows-{self.name}", key, train, version=1)


@dataclass(frozen=True)
class Given(System):
    """The paper's method on other ``snapshots``, which its ``name`` and ``seed`` must identify."""

    authors_score: bool = False
    second_set: bool = False
    snapshots: Tensor = field(kw_only=True)

    @cached_property
    def points(self) -> Tensor:
        """The snapshots, standardised."""
        return ((self.snapshots - self.snapshots.mean(0)) / self.snapshots.std(0)).float()

    def velocities(self, x: Tensor) -> Tensor:
        """A few flows at points in the snapshots' units, shape ``(models, n, d)``."""
        mean, std = self.snapshots.mean(0), self.snapshots.std(0)
        return self.flows()((self.alpha**0.5 * (x - mean) / std).float()) * std


def _joined(stacks: list[Tensors]) -> FlowNetwork:
    states = [{name: value for name, value in s.items() if name != "losses"} for s in stacks]
    return FlowNetwork.from_state(*states)
