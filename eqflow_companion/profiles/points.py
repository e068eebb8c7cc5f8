"""The data, scores and flows in a few dimensions that a profile calls for."""

from dataclasses import dataclass, replace
from functools import cached_property

from eqflow_companion.profiles.parameters import resolve
from eqflow_companion.profiles.table import Profile
from eqflow_companion.protocols.fidelity import typical_draw
from eqflow_companion.protocols.points import System, learned_flows
from eqflow_companion.protocols.snapshots import Lorenz, Planar, Snapshots
from eqflow_core.flow import FlowNetwork


@dataclass
class PointModels:
    """Each is loaded from the store, or trained on first use."""

    settings: Profile

    def _snapshots(self, data: str | Snapshots) -> Snapshots:
        if data == "lorenz":
            return Lorenz(self.settings.lorenz_steps, seed=self.settings.seed)
        return Planar(data, seed=self.settings.seed) if isinstance(data, str) else data

    def system(self, data: str | Snapshots) -> System:
        """``"lorenz"``, a planar distribution or any snapshots, with the authors' settings."""
        return System(self._snapshots(data), self.settings.score, self.settings.flows)

    def ours(self, data: str | Snapshots) -> System:
        """The same with a more accurate score, which is trained on the flows' own data."""
        settings = self.settings
        flows = replace(settings.our_flows, tau=settings.flows.tau, k=settings.flows.k)
        return System(self._snapshots(data), settings.our_score, flows, second_set=False)

    @cached_property
    def typical_draw(self) -> int:
        """The replicate of Lorenz data and score that stands for all.

        It is chosen with no parameter but the seed, so that another k or tau keeps data and score.
        """
        usual = resolve(self.settings.profile, seed=self.settings.seed)
        return typical_draw(PointModels(usual).system("lorenz"), usual.draws)

    def lorenz(self) -> System:
        """The Lorenz system with the authors' settings, and the typical data and score."""
        first = self.system("lorenz")
        return replace(first.redrawn(self.typical_draw), flows=first.flows)

    def ensemble(self) -> FlowNetwork:
        """The Lorenz flows of the paper's main experiments."""
        lorenz, settings = self.lorenz(), self.settings
        return learned_flows(lorenz.model, lorenz.flows, settings.n_models, settings.stack)

    def flows(self, system: System) -> FlowNetwork:
        """A few flows on a system. Those on :meth:`lorenz` are the first of the ensemble."""
        count = stack = self.settings.side_models
        if isinstance(system.data, Lorenz) and system == self.lorenz():
            stack = max(count, self.settings.stack)
        return learned_flows(system.model, system.flows, count, stack)

    def long_trained(self) -> FlowNetwork:
        """A few Lorenz flows with the authors' batch, rate and epochs."""
        settings = self.settings
        how = replace(settings.long_flows, tau=settings.flows.tau, k=settings.flows.k)
        return learned_flows(self.lorenz().model, how, settings.long_models, stack=1)
