"""The key of a result is made from the arguments that gave it."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from numbers import Real

import numpy as np
import torch
from torch import Tensor, nn

from eqflow_core.data import Creature
from eqflow_core.files import digest

_OF_EVERY_MODULE = frozenset(vars(nn.Module()))


def describe(value: object) -> object:
    """A value as JSON that tells it from any other. Data and weights count by their content.

    Raises:
        TypeError: For a function or any other object, whose behaviour its attributes do not show.
    """
    match value:
        case None | bool() | str():
            return value
        case Real():
            return int(value) if float(value).is_integer() else float(value)  # type: ignore[call-overload]
        case np.ndarray():
            return describe(torch.from_numpy(value.copy()))
        case Tensor():
            return digest({"": value})
        case Creature():  # rounded, since processors differ in a drawing's last bits
            return [describe((4096 * value.sprite).round().int()), describe(value.body)]
        case Mapping() if value and all(isinstance(each, Tensor) for each in value.values()):
            return digest(value)
        case Mapping():
            return {str(name): describe(each) for name, each in value.items()}
        case list() | tuple() | range():
            return [describe(each) for each in value]
        case nn.Module():
            layers = repr([_layer(each) for each in value.modules()])
            return digest(value.state_dict() | dict(value.named_buffers()), layers)
    if is_dataclass(value) and not isinstance(value, type):
        own = {f.name: describe(getattr(value, f.name)) for f in fields(value) if f.compare}
        return {type(value).__name__: own}
    raise TypeError(
        f"A result cannot be filed under {value!r}, since a change to it would not show. Pass numbers, "
        "tensors, modules or dataclasses of those, or call the experiment without `cached`."
    )


def _layer(module: nn.Module) -> list[object]:
    """What one layer does besides hold weights."""
    kind = type(module)
    if kind.__module__.startswith(("torch.", "diffusers.")):
        return [kind.__name__, module.extra_repr(), dict(getattr(module, "config", {}))]
    own = {k: v for k, v in vars(module).items() if k not in _OF_EVERY_MODULE and v is not None}
    if kind.__module__.startswith("eqflow_"):  # a change of our code raises a version
        return [kind.__name__, describe({k: v for k, v in own.items() if k[0] != "_"})]
    if not hasattr(module, "version"):
        raise TypeError(
            f"A change to the code of {kind.__name__} would not show. Give it a `version` attribute, "
            "and raise that when you change it, or call the experiment without `cached`."
        )
    return [kind.__name__, describe(own | {"version": module.version})]
