"""The key of a result is made from the arguments that gave it, as they are at the time of the call."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cached_property
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from eqflow_core.data import Creature
from eqflow_core.files import digest
from eqflow_core.flow import FlowNetwork
from eqflow_core.score import Denoiser, from_diffusers

T = TypeVar("T")
EDITED = "edited in place"
_MODULE_ATTRIBUTES = frozenset(vars(nn.Module()))
_OVERRIDABLE = ("__call__", "__post_init__")
_LIBRARIES = ("torch.", "diffusers.")
# Keys of format version 1 hold these entries. Without them no stored file would be found.
_FIXED_ENTRIES = {
    "NetTraining": {"keep_early": False, "bfloat16": False},
    "ImageModel": {"bfloat16": False},
}


class HiddenCodeError(TypeError):
    """An argument has code of its own, whose change would not show in a key."""


class derived(cached_property[T]):
    """A ``cached_property`` of a dataclass, whose later edit in place changes that dataclass's key."""

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        value = super().__get__(instance, owner)
        if instance is not None:
            originals = vars(instance).setdefault("_derived", {})
            originals[self.attrname] = _fields(instance), _content(value)
        return value


def describe(value: object) -> object:
    """A value as JSON that tells it from any other. Data and weights count by their content.

    Raises:
        HiddenCodeError: For a network or dataclass that is not ours and has no ``version``.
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
            return _network(value)
    if is_dataclass(value) and not isinstance(value, type):
        name = type(value).__name__
        return {name: _dataclass(value) | _FIXED_ENTRIES.get(name, {})}
    raise TypeError(
        f"A result cannot be filed under {value!r}, since a change to it would not show. Pass numbers, "
        "tensors, modules or dataclasses of those, or call the experiment without `cached`."
    )


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("eqflow_") and kind.__module__ != from_diffusers.__module__


def _no_version(kind: type) -> HiddenCodeError:
    return HiddenCodeError(
        f"A change to the code of {kind.__name__} would not show. Give it a `version` attribute, and "
        "raise that when you change it."
    )


def _fields(value: Any) -> dict[str, object]:
    return {
        field.name: describe(getattr(value, field.name)) for field in fields(value) if field.compare
    }


def _content(value: object) -> object:
    if isinstance(value, nn.Module):
        return digest(value.state_dict(), repr([_is_patched(each) for each in value.modules()]))
    return describe(value)


def _dataclass(value: Any) -> dict[str, object]:
    described, originals = _fields(value), vars(value).get("_derived", {})
    edits = {}
    for name, (old_fields, original) in list(originals.items()):
        if old_fields != described:  # a field was edited in place, so this must be derived again
            del originals[name], vars(value)[name]
        elif (now := _content(vars(value)[name])) != original:
            edits[name] = now
            if isinstance(vars(value)[name], nn.Module):
                _require_unpatched(vars(value)[name])
    if hasattr(value, "version"):
        described["version"] = describe(value.version)
    elif foreign := next(filter(_has_foreign_code, type(value).__mro__[:-1]), None):
        raise _no_version(foreign)
    return described | {EDITED: edits} if edits else described


def _has_foreign_code(kind: type) -> bool:
    names = [name for name in vars(kind) if name[:2] != "__" or name in _OVERRIDABLE]
    return not _is_ours(kind) and any(hasattr(vars(kind)[name], "__get__") for name in names)


def _is_patched(layer: nn.Module) -> bool:
    return bool(layer._forward_hooks or layer._forward_pre_hooks or "forward" in vars(layer))


def _require_unpatched(network: nn.Module) -> None:
    if any(map(_is_patched, network.modules())):
        raise HiddenCodeError("The network has a hook, and a change to that would not show.")


def _network(network: nn.Module) -> str:
    layers = list(network.modules())
    _require_unpatched(network)
    # A library's layer inside one of our networks needs no version. As the whole network, it does.
    inner = [each.network for each in layers if isinstance(each, Denoiser | FlowNetwork)]
    kinds = [type(each) for each in (network, *inner) if each is not None]
    kinds += [type(each) for each in layers if not type(each).__module__.startswith(_LIBRARIES)]
    foreign = [kind for kind in kinds if not _is_ours(kind)]
    if foreign and not any(hasattr(each, "version") for each in layers):
        raise _no_version(foreign[-1])
    return digest(
        network.state_dict() | dict(network.named_buffers()), repr(list(map(_layer, layers)))
    )


def _layer(module: nn.Module) -> list[object]:
    """What one layer does besides hold weights. A change of our own code raises a version."""
    kind = type(module)
    state = {k: v for k, v in vars(module).items() if k not in _MODULE_ATTRIBUTES and v is not None}
    if hasattr(module, "version"):
        state["version"] = module.version
    if _is_ours(kind):
        return [kind.__name__, describe({k: v for k, v in state.items() if k[0] != "_"})]
    return [kind.__name__, module.training, {name: _setting(each) for name, each in state.items()}]


def _setting(value: object) -> object:
    """A function or other object counts by its name. The network's ``version`` vouches for the rest."""
    try:
        return describe(value)
    except TypeError:
        return getattr(value, "__qualname__", type(value).__qualname__)
