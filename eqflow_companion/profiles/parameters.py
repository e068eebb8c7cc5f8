"""The notebooks' parameters: their types, their ranges, and the settings that they make."""

import ast
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

from eqflow_companion.profiles.table import CREATURES, PATTERNS, PROFILES, SYSTEMS, Profile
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
    choices: tuple[str, ...] = ()

    @property
    def allowed(self) -> str:
        """The valid values, in words."""
        if self.choices:
            return f"one of {', '.join(self.choices)}"
        return "the path of a file" if self.is_path else "text"

    def read(self, name: str, value: object) -> str:
        """The value as text. A list of names is joined by commas."""
        text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        if self.choices and text:
            require_known(name, text, self.choices)
        if not (self.is_path and text):
            return text
        if not (path := Path(text).expanduser()).is_file():
            raise ValueError(f"The parameter {name} must be {self.allowed}, and {text} is not.")
        return str(path.absolute())


KNOBS: dict[str, Knob | Text] = {
    "seed": Knob(int, 0, 2**32 - 1, "Seeds the data, the training and all other random numbers."),
    "tau": Knob(
        float, 0, 1, "The diffusion time τ, which sets how much the snapshots are blurred."
    ),
    "k": Knob(float, 1, math.inf, "The loss's random probes; inf removes its penalty on strain."),
    "n_models": Knob(
        int, 2, 1_000, "How many flows of each kind to compare (in X4, 4 by default)."
    ),
    "horizon": Knob(int, 10, 100_000, "The time over which Lyapunov exponents are measured."),
    "eta": Knob(float, 0, 10, "The strength of the Langevin term in the plane."),
    "bandwidth": Knob(float, 1e-3, 1e3, "The width of the MMD kernel."),
    "gamma": Knob(
        float, 0.01, 4, "The strength γ of the flow on images (creatures refuse more than 1.5)."
    ),
    "image_eta": Knob(float, 0.01, 2, "The strength of the Langevin term on images."),
    "level": Knob(int, 1, 99, "The noise level of the U-Nets (creatures refuse less than 8)."),
    "pattern": Text(
        "Run this pattern alone, without the claims that need all four.", choices=PATTERNS
    ),
    "creature": Text("Run this creature alone, likewise.", choices=CREATURES),
    "starts": Knob(int, 2, 200, "How many held-out images the recovered dynamics start from."),
    "life_seeds": Knob(
        int, 2, 12, "How many runs of creatures under the authors' K, from different noise."
    ),
    "from_scene": Knob(
        int, 0, 1, "1 starts from creatures that are already placed, and 0 from noise."
    ),
    "channels": Knob(int, 1, 6, "The channels of the example kernel."),
    "radius": Knob(int, 0, 5, "The radius of the example kernel."),
    "system": Text("The attractor of X4.", choices=SYSTEMS),
    "width": Knob(int, 1, 2_048, "The width of X4's flow networks."),
    "data": Text("Your table of snapshots, for X2 and X4.", is_path=True),
    "columns": Text("The columns to fit, as for eqflow fit --columns."),
    "method": Text(
        "The method, as for eqflow fit --method.",
        choices=("auto", "equations", "cycle", "neural", "training-free"),
    ),
    "order": Text("A hint at the direction of time, as for eqflow fit --order."),
    "log1p": Knob(int, 0, 1, "1 fits log(1 + x)."),
}
_PROFILE_FIELDS = {each.name for each in fields(Profile)}


def assigned_names(source: str) -> list[str]:
    """The parameters that a cell sets."""
    nodes = ast.walk(ast.parse(source))
    return [n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)]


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


def _protocols(profile: Profile, knob: str) -> tuple[str, dict[str, Any]]:
    """The field that a parameter sets in protocols, and those that have it."""
    field = "eta" if knob == "image_eta" else knob
    parts = vars(profile).items() if knob == "seed" or knob not in _PROFILE_FIELDS else ()
    return field, {
        name: part for name, part in parts if is_dataclass(part) and hasattr(part, field)
    }


def value_in(profile: Profile, knob: str) -> object:
    """What a profile has for a parameter."""
    field, parts = _protocols(profile, knob)
    return getattr(next(iter(parts.values()), profile), field)


def _with_parameter(profile: Profile, knob: str, value: Any) -> Profile:
    field, parts = _protocols(profile, knob)
    turned = {name: replace(part, **{field: value}) for name, part in parts.items()}
    return replace(profile, **turned | ({knob: value} if knob in _PROFILE_FIELDS else {}))


def changed(profile: str, knobs: Mapping[str, object]) -> dict[str, Any]:
    """Those of some parameters that differ from a profile's own."""
    usual = PROFILES[profile]
    given = read_knobs({name: value for name, value in knobs.items() if name != "profile"})
    return {name: value for name, value in given.items() if value != value_in(usual, name)}


def resolve(profile: str, **knobs: object) -> Profile:
    """A profile, with the given parameters in place of its values."""
    require_known("profile", profile, PROFILES)
    settings, given = PROFILES[profile], changed(profile, knobs)
    for name, value in given.items():
        settings = _with_parameter(settings, name, value)
    if "starts" in given:
        settings = replace(settings, most_starts=settings.starts)
    if settings.from_scene:
        runs = {
            name: replace(getattr(settings, name), start="scene")
            for name in ("life_run", "compact_run")
        }
        settings = replace(settings, **runs)
    if not settings.flows.exact and math.isfinite(settings.flows.k) and settings.flows.k % 1:
        raise ValueError(f"The {profile} profile draws k probes, so k must be a whole number.")
    if "level" in given and not settings.pattern_unet:
        raise ValueError(f"level is that of the U-Nets, and the {profile} profile has none.")
    return settings
