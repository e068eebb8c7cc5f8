"""One notebook's profile and parameters, with any edits that its reader has made."""

from dataclasses import dataclass, field, replace
from typing import Any

import torch

from eqflow_companion.profiles import edits
from eqflow_companion.profiles.edits import Protocol
from eqflow_companion.profiles.images import ImageModels
from eqflow_companion.profiles.parameters import resolve
from eqflow_companion.profiles.points import PointModels
from eqflow_companion.profiles.table import LAPTOP
from eqflow_companion.store.forecast import Forecast, files_of
from eqflow_companion.store.results import Store
from eqflow_core.runtime import generator


@dataclass
class Study(PointModels, ImageModels):
    """A profile with a notebook's parameters (``knobs``), and the models that they call for.

    Attributes:
        edited: The edited protocols that the ``chapter`` runs in full, by their place in the profile.
        waiting: The changed fields of those that it has not been asked to.
    """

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

    def rng(self, *purpose: int | str) -> torch.Generator:
        """A random stream of this study's seed, for one named purpose."""
        return generator(self.settings.seed, *purpose)

    def use(self, written: Protocol) -> Protocol:
        """Check a protocol that a cell writes out, for a small case.

        Whatever a parameter or another profile sets takes the place of the written value.
        """
        return edits.merged(written, resolve(self.settings.profile, **self.knobs))

    def in_full(self, protocol: Protocol, run_my_edit: bool = False) -> Protocol:
        """The protocol for the rest of the page. An edited one can take hours, so it must be asked for."""
        place = edits.PLACES[type(protocol)]
        usual = getattr(resolve(self.settings.profile, **self.knobs), place)
        self.edited.pop(place, None)
        self.waiting.pop(place, None)
        edited = replace(self.settings, **{place: protocol})  # type: ignore[arg-type]
        if changed := edits.differences(protocol, usual):
            forecast = Forecast.of(files_of([self.chapter]), edited, LAPTOP)
            print(f"You changed {', '.join(changed)}. {forecast}")
            if run_my_edit:
                self.edited[place] = protocol
                self.store.count_from_here(forecast.results)
            else:
                print(
                    "To start it, set run_my_edit=True here. Until then the page shows the book's results."
                )
                self.waiting[place], protocol = changed, usual
        self.settings = replace(edited, **{place: protocol})  # type: ignore[arg-type]
        return protocol
