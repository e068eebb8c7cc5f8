"""Experiments are pure functions, and ``cached`` files their results under their arguments."""

import hashlib
import inspect
import json
import warnings
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from functools import partial, update_wrapper
from typing import Any, Generic, ParamSpec, TypeVar

import torch
from torch import Tensor

from eqflow_companion.store.entries import Request, Tensors
from eqflow_companion.store.keys import EDITED, HiddenCodeError, describe
from eqflow_companion.store.results import Store

P = ParamSpec("P")
Hook = TypeVar("Hook", bound=Callable)
Comparison = Callable[[], tuple[Tensor, Tensor]]


@dataclass
class Experiment(Generic[P]):
    """A function whose arguments decide its result. Calling it computes; :func:`cached` remembers.

    Attributes:
        name: Begins the file's name. It may quote the arguments, as in ``"films-{model.name}"``.
        version: Raise it when a change to the code changes the result.
        ships: Whether the result is costly enough to ship, or a function of the arguments that says.
        rows: The argument that counts independent rows. Each is computed once, whatever the count.

    One that takes a ``checkpoint`` trains a model, which ships.
    """

    function: Callable[P, Tensors]
    name: str
    version: int
    ships: bool | Callable[..., bool] = True
    rows: str = ""
    _sample: Callable[..., Comparison | None] | None = None
    _former: Callable[..., tuple[str, int, dict[str, Any]] | None] | None = None

    def __post_init__(self) -> None:
        update_wrapper(self, self.function)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> Tensors:
        return self.function(*args, **kwargs)

    def spot_check(self, sample: Hook) -> Hook:
        """Register the check of a stored result, which takes that result and the arguments but ``rows``.

        It returns ``None`` if this one is too costly to check. Otherwise it returns a call, which
        gives some numbers computed afresh and the same numbers as they are stored.
        """
        self._sample = sample
        return sample

    def formerly(self, former: Hook) -> Hook:
        """Register the name, version and settings that release 0.1 filed a model under, if any."""
        self._former = former
        return former

    def request(self, *args: P.args, **kwargs: P.kwargs) -> Request:
        """All that a store needs to find or make the result of this call."""
        bound = inspect.signature(self.function).bind(*args, **kwargs)
        bound.apply_defaults()
        given = dict(bound.arguments)
        is_model, count = "checkpoint" in given, given.pop(self.rows, None)
        given.pop("checkpoint", None)
        if self.rows and not (isinstance(count, int) and count > 0):
            raise ValueError(f"{self.rows} must be a positive whole number, not {count!r}.")
        described = describe(given)
        former = self._former and EDITED not in repr(described) and self._former(**given)
        run: Callable[..., Tensors] = partial(self.function, **given)
        return Request(
            *filed(self.name.format(**given), self.version, described),
            compute=(lambda row: run(**{self.rows: range(row, row + 1)})) if self.rows else run,
            is_model=is_model,
            ships=self.ships(**given) if callable(self.ships) else self.ships,
            rows=count,
            sample=self._sample and partial(self._sample, **given),
            former=filed(*former) if former else None,
        )


def experiment(
    name: str, *, version: int, ships: bool | Callable[..., bool] = True, rows: str = ""
) -> Callable[[Callable[P, Tensors]], Experiment[P]]:
    """Declare an :class:`Experiment`."""
    return lambda function: Experiment(function, name, version, ships, rows)


def cached(function: Experiment[P], /, *args: P.args, **kwargs: P.kwargs) -> Tensors:
    """``function(*args, **kwargs)``, from the package or your store if it has been computed before."""
    if not isinstance(function, Experiment):
        raise TypeError(
            f"{function!r} has no version, so a change to its code would give a stale result. "
            "Declare it with @experiment(name, version=1), or call it without `cached`."
        )
    try:
        request = function.request(*args, **kwargs)
    except HiddenCodeError as error:
        warnings.warn(f"This result is computed, but not stored. {error}", stacklevel=2)
        return function(*args, **kwargs)
    return Store.current().fetch(request)


def stacked(row: Callable[[int], Tensors], which: int | Iterable[int]) -> Tensors:
    """The first so many rows of an experiment, or some of them, along a new first axis."""
    rows = [row(index) for index in (range(which) if isinstance(which, int) else which)]
    return {name: torch.stack([each[name] for each in rows]) for name in rows[0]}


def as_plain(settings: Any) -> dict[str, Any]:
    """A dataclass as files of format version 1 hold it, without the fields that are unset."""
    return asdict(settings, dict_factory=lambda items: {k: v for k, v in items if v is not None})


def filed(name: str, version: int, settings: object) -> tuple[str, str]:
    """A result's file name and key."""
    key = json.dumps([name, version, settings], sort_keys=True, default=as_plain)
    return f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.safetensors", key
