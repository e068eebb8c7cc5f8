"""The notebooks' parameters: their types, their ranges, and the settings that they make."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

from eqflow_companion.store.profiles import PROFILES, Settings
from eqflow_core.names import require_known


@dataclass(frozen=True)
class Knob:
    """A numeric parameter. ``low`` and ``high`` are allowed values."""

    kind: type[int] | type[float]
    low: float
    high: float
    meaning: str

    @property
    def allowed(self) -> str:
        """The valid values, in words."""
        noun = "a whole number" if self.kind is int else "a number"
        return f"{noun} from {self.low:.10g} to {self.high:.10g}"

    def read(self, name: str, value: object) -> int | float:
        """The value as this knob's type. Text counts, since YAML takes ``1e-3`` for text."""
        number = math.nan
        is_switch = (self.kind, self.low, self.high) == (int, 0, 1)
        if isinstance(value, str | Real) and (is_switch or not isinstance(value, bool)):
            with suppress(ValueError, OverflowError):
                number = float(value)
        if not self.low <= number <= self.high or (self.kind is int and number % 1):
            raise ValueError(f"The parameter {name} must be {self.allowed}, not {value!r}.")
        return self.kind(number)


@dataclass(frozen=True)
class Text:
    """A parameter in words. A path is made absolute, since notebooks run in another folder."""

    meaning: str
    is_path: bool = False

    @property
    def allowed(self) -> str:
        """The valid values, in words."""
        return "the path of a file" if self.is_path else "text"

    def read(self, name: str, value: object) -> str:
        """The value as text. A list of names is joined by commas."""
        text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        if not (self.is_path and text):
            return text
        if not (path := Path(text).expanduser()).is_file():
            raise ValueError(f"The parameter {name} must be {self.allowed}, and {text} is not.")
        return str(path.absolute())


KNOBS: dict[str, Knob | Text] = {
    "seed": Knob(int, 0, 2**32 - 1, "Seeds the data, the training and every random draw."),
    "tau": Knob(float, 0, 1, "The diffusion time of the score that flows are trained on."),
    "k": Knob(float, 1, math.inf, "The number of probes; inf drops the strain penalty."),
    "n_models": Knob(int, 2, 1_000, "How many Lorenz flows, and fields of each other kind."),
    "horizon": Knob(int, 10, 100_000, "The time over which Lyapunov exponents are measured."),
    "eta": Knob(float, 0, 10, "The strength of the Langevin term in the plane."),
    "bandwidth": Knob(float, 1e-3, 1e3, "The width of the MMD kernel."),
    "gamma": Knob(float, 0.01, 4, "The norm of K, which sets the speed of the flow on images."),
    "image_eta": Knob(float, 0.01, 2, "The strength of the Langevin term on images."),
    "starts": Knob(int, 2, 200, "How many held-out images the recovered dynamics start from."),
    "life_seeds": Knob(int, 2, 12, "How many runs of each creature, for each sign of K."),
    "from_scene": Knob(int, 0, 1, "1 starts creatures from a scene, and 0 from noise."),
    "channels": Knob(int, 1, 6, "The channels of the example kernel."),
    "radius": Knob(int, 0, 5, "The radius of the example kernel."),
    "data": Text("Your table of snapshots, in place of the laser's.", is_path=True),
    "columns": Text("The columns to fit, as for eqflow fit --columns."),
    "method": Text("The method, as for eqflow fit --method."),
    "order": Text("A hint at the direction of time, as for eqflow fit --order."),
    "log1p": Knob(int, 0, 1, "1 fits log(1 + x)."),
}


def shown(name: str, value: object) -> str:
    """A parameter's value for a page. A path would say more than its reader needs."""
    knob = KNOBS[name]
    if isinstance(knob, Knob):
        return f"{value:.10g}"
    return (Path(str(value)).name if knob.is_path else str(value)) or "none"


def read_knobs(knobs: dict[str, object]) -> dict[str, Any]:
    """Check names and values. ``None`` stands for the profile's value and is dropped."""
    for name in knobs:
        require_known("parameter", name, KNOBS)
    return {
        name: KNOBS[name].read(name, value) for name, value in knobs.items() if value is not None
    }


def resolve(profile: str, **knobs: object) -> Settings:
    """A profile's settings, with the given knobs turned."""
    require_known("profile", profile, PROFILES)
    settings = replace(PROFILES[profile], **read_knobs(knobs))
    if settings.starts != PROFILES[profile].starts:
        settings = replace(settings, most_starts=settings.starts)
    if not settings.exact_loss and math.isfinite(settings.k) and settings.k % 1:
        raise ValueError(f"The {profile} profile draws k probes, so k must be a whole number.")
    return settings
