"""One notebook's profile and parameters, and the data and models that they call for."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import torch

from eqflow_companion.profiles import edits
from eqflow_companion.profiles.edits import Protocol
from eqflow_companion.profiles.forecast import forecast_of_edit
from eqflow_companion.profiles.parameters import resolve
from eqflow_companion.profiles.table import CREATURES, PATTERNS, Profile
from eqflow_companion.protocols import networks
from eqflow_companion.protocols.drawings import COPIES, paper_creature
from eqflow_companion.protocols.fidelity import typical_draw
from eqflow_companion.protocols.images import Pattern, Scenery
from eqflow_companion.protocols.models import ImageModel
from eqflow_companion.protocols.points import System, learned_flows
from eqflow_companion.protocols.snapshots import Lorenz, Planar, Snapshots
from eqflow_companion.settings import (
    FlowTraining,
    NetTraining,
)
from eqflow_companion.store.results import Store
from eqflow_core.data import PRESETS, Creature, draw_target
from eqflow_core.flow import FlowNetwork
from eqflow_core.runtime import generator

_ROOMY = 48  # pixels: a canvas that holds any of the paper's creatures


@cache
def _drawing(name: str) -> Creature:
    return Creature.from_rgba(draw_target(name))


@dataclass
class Study:
    """A profile, with a notebook's parameters (``knobs``).

    Attributes:
        edited: The edited protocols that the ``chapter`` runs in full, by their place in the profile.
        waiting: The changed fields of those that it has not been asked to.
    """

    settings: Profile
    knobs: dict[str, object] = field(default_factory=dict)
    edited: dict[str, Any] = field(default_factory=dict)
    waiting: dict[str, list[str]] = field(default_factory=dict)
    chapter: str = ""

    @classmethod
    def open(cls, profile: str = "laptop", **knobs: object) -> "Study":
        """Start from a notebook's parameters."""
        return cls(resolve(profile, **knobs), knobs)

    @property
    def store(self) -> Store:
        """Where its results are kept."""
        return Store.current()

    def use(self, written: Protocol) -> Protocol:
        """Check a protocol that a cell writes out, for a small case.

        Whatever a parameter or another profile sets takes the place of the written value.
        """
        return edits.merged(written, resolve(self.settings.profile, **self.knobs))

    def in_full(self, protocol: Protocol, run_my_edit: bool = False) -> Protocol:
        """The protocol for the rest of the page. An edited one can take hours, so it must be asked for."""
        (place, kinds), own = (
            edits.PLACES[type(protocol)],
            resolve(self.settings.profile, **self.knobs),
        )
        usual = getattr(own, place)
        self.edited.pop(place, None)
        self.waiting.pop(place, None)
        if changed := edits.differences(protocol, usual):
            runs, cost = forecast_of_edit(
                own.profile, self.chapter, kinds, edits.relative_work(protocol, usual)
            )
            print(f"You changed {', '.join(changed)}. {cost}")
            if run_my_edit:
                self.edited[place] = protocol
                self.store.count_from_here(runs)
            else:
                print(
                    "To start it, set run_my_edit=True here. Until then the page shows the book's results."
                )
                self.waiting[place], protocol = changed, usual
        self.settings = replace(self.settings, **{place: protocol})  # type: ignore[arg-type]
        if isinstance(
            protocol, FlowTraining
        ):  # so that the protocols compared differ only as they say
            ours = replace(self.settings.our_flows, tau=protocol.tau, k=protocol.k)
            self.settings = replace(self.settings, our_flows=ours)
        return protocol

    def rng(self, *purpose: int | str) -> torch.Generator:
        """A random stream of this study's seed, for one named purpose."""
        return generator(self.settings.seed, *purpose)

    def system(
        self, data: str | Snapshots, their_score: bool = True, second_set: bool = True
    ) -> System:
        """``"lorenz"``, a planar distribution or any snapshots, by default under the authors' protocol."""
        own = self.settings
        if isinstance(data, str):
            is_lorenz = data == "lorenz"
            data = (
                Lorenz(own.lorenz_steps, seed=own.seed)
                if is_lorenz
                else Planar(data, seed=own.seed)
            )
        flows = own.flows if their_score or second_set else own.our_flows
        return System(data, own.score if their_score else own.our_score, flows, second_set)

    def ours(self, data: str | Snapshots) -> System:
        """The same by our cheaper recipe: one data set, and a score whose learning rate falls."""
        return self.system(data, their_score=False, second_set=False)

    @cached_property
    def typical_draw(self) -> int:
        """The draw of Lorenz data and score that stands for all.

        It is chosen under the profile's own settings, so that another k or tau keeps data and score.
        """
        usual = Study.open(self.settings.profile, seed=self.settings.seed)
        return typical_draw(usual.system("lorenz"), usual.settings.draws)

    def lorenz(self) -> System:
        """The Lorenz system under the authors' protocol, with the typical data and score."""
        first = self.system("lorenz")
        return replace(first.redrawn(self.typical_draw), flows=first.flows)

    def ensemble(self) -> FlowNetwork:
        """The Lorenz flows of the paper's main experiments."""
        lorenz, own = self.lorenz(), self.settings
        return learned_flows(lorenz.model, lorenz.flows, own.n_models, own.stack)

    def flows(self, system: System) -> FlowNetwork:
        """A few flows for a side experiment. For the Lorenz system they begin an ensemble."""
        count, is_lorenz = self.settings.side_models, isinstance(system.data, Lorenz)
        is_main = is_lorenz and system in (self.lorenz(), self.ours("lorenz"))
        stack = max(count, self.settings.stack) if is_main else count
        return learned_flows(system.model, system.flows, count, stack)

    def long_trained(self) -> FlowNetwork:
        """A few Lorenz flows with the authors' batch, rate and epochs."""
        own, lorenz = self.settings, self.lorenz()
        how = replace(own.long_flows, tau=own.flows.tau, k=own.flows.k)
        return learned_flows(lorenz.model, how, own.long_models, stack=1)

    @property
    def patterns(self) -> tuple[str, ...]:
        """The paper's four, or the one that was asked for."""
        return (self.settings.pattern,) if self.settings.pattern else PATTERNS

    @property
    def creatures(self) -> tuple[str, ...]:
        """The paper's four, or the one that was asked for."""
        return (self.settings.creature,) if self.settings.creature else CREATURES

    def networks(self, name: str) -> tuple[str, ...]:
        """The kinds of network for a pattern or creature, of which the first is the default."""
        own = self.settings
        unet = own.pattern_unet if name in PATTERNS else own.creature_unet
        authors = name == "firefly" and own.authors_firefly
        return ("unet",) * bool(unet) + ("compact",) + ("authors",) * bool(authors)

    def pattern(self, name: str) -> Pattern:
        """A Gray-Scott regime."""
        return Pattern(name, PRESETS[name], self.settings.simulation)

    def scenery(self, name: str, network: str = "") -> Scenery:
        """Scenes of a creature: the paper's for a U-Net, and our bolder one for the compact network."""
        own, side = self.settings, self.settings.simulation.side
        if (network or self.networks(name)[0]) == "compact":
            return Scenery(name, _drawing(name), side, seed=own.seed)
        drawn = paper_creature(name)
        return Scenery(name, drawn, side if side >= drawn.patch else _ROOMY, COPIES, own.seed)

    def _multiples(self, name: str) -> tuple[int, ...]:
        if "unet" not in self.networks(name):
            return ()
        return self.settings.waves_unets if name == "waves" else (1,)

    def trainings(self, name: str) -> list[int]:
        """How many times the short training the U-Nets of a pattern or creature have, least first."""
        return sorted(set(self._multiples(name)))

    def unets(self, name: str, times: int = 1) -> list[tuple[Pattern | Scenery, NetTraining]]:
        """The data and training of each U-Net with so many ``times`` the short training."""
        own, is_pattern = self.settings, name in PATTERNS
        if not (how := own.pattern_unet if is_pattern else own.creature_unet):
            return []
        data = self.pattern(name) if is_pattern else self.scenery(name, "unet")
        recipe = replace(how.training.recipe, steps=times * how.training.recipe.steps)
        how = replace(how, training=replace(how.training, recipe=recipe), images=times * how.images)
        return [(data, replace(how, replica=n)) for n in range(self._multiples(name).count(times))]

    def all_unets(self, name: str) -> list[tuple[Pattern | Scenery, NetTraining]]:
        """Those of every length of training, the longest first."""
        return [each for times in self.trainings(name)[::-1] for each in self.unets(name, times)]

    def authors_unets(self) -> dict[str, tuple[Pattern | Scenery, NetTraining]]:
        """The data and training of the U-Nets that have the authors' whole training, by name."""
        own, found = self.settings, dict[str, tuple[Pattern | Scenery, NetTraining]]()
        if own.authors_waves:
            found["waves"] = self.pattern("waves"), own.authors_waves
        if own.authors_firefly:
            found["firefly"] = self.scenery("firefly", "authors"), own.authors_firefly
        return found

    def model(self, name: str, network: str = "", replica: int = 0, times: int = 0) -> ImageModel:
        """A pattern's or creature's model, of one of its :meth:`networks`.

        Without ``times`` the waves' U-Net has the authors' training, and any other our short one.
        """
        own, network = self.settings, network or self.networks(name)[0]
        is_best_waves = (name, network, times) == ("waves", "unet", 0) and own.authors_waves
        if network == "authors" or is_best_waves:
            return replace(networks.unet(*self.authors_unets()[name]), level=own.level)
        if network == "unet":
            return replace(networks.unet(*self.unets(name, times or 1)[replica]), level=own.level)
        if name in PATTERNS:
            return networks.compact(self.pattern(name), own.pattern_compact)
        return networks.compact_creature(self.scenery(name, "compact"), own.creature_compact)
