"""Check a request for a build before anything runs."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from eqflow_companion.profiles.parameters import KNOBS, assigned_names, read_knobs, resolve
from eqflow_companion.profiles.table import LAPTOP, Profile
from eqflow_companion.store.places import SOURCES
from eqflow_core.names import require_known


@dataclass(frozen=True)
class Chapter:
    """A notebook, the parameters that it will be given, and whether it was asked for."""

    path: Path
    parameters: dict[str, Any]
    wanted: bool

    @property
    def name(self) -> str:
        """The notebook's name, such as ``04_uniqueness``."""
        return self.path.stem


@dataclass(frozen=True)
class Plan:
    """A valid request: every chapter of the book in order, and the settings."""

    sources: Path
    chapters: list[Chapter]
    settings: Profile
    knobs: dict[str, Any]


def pages(sources: Path = SOURCES) -> list[str]:
    """The book's pages in the order of its table of contents, such as ``book/index``."""
    contents = yaml.safe_load((sources / "_toc.yml").read_text("utf-8"))
    return [contents["root"], *(c["file"] for part in contents["parts"] for c in part["chapters"])]


def notebooks(sources: Path = SOURCES) -> dict[str, Path]:
    """The book's notebooks by name, in that order."""
    files = (file for file in pages(sources) if file.startswith("notebooks/"))
    return {Path(file).name: sources / f"{file}.ipynb" for file in files}


def declared_parameters(path: Path) -> list[str]:
    """The names that a notebook's ``parameters`` cell assigns."""
    try:
        cells = json.loads(path.read_text("utf-8"))["cells"]
        tagged = [cell for cell in cells if "parameters" in cell["metadata"].get("tags", [])]
        return assigned_names("".join(tagged[0]["source"]))
    except (ValueError, LookupError, SyntaxError) as error:
        raise ValueError(
            f"{path} must be a notebook with a valid cell tagged 'parameters' ({error}). "
            "Mend it in JupyterLab, or restore it."
        ) from None


def make_plan(
    profile: str | None,
    only: Sequence[str] = (),
    parameters: Mapping[str, object] | None = None,
    sources: Path = SOURCES,
) -> Plan:
    """Turn command-line words into a plan, or raise a ``ValueError`` that says what is wrong."""
    given = dict(parameters or {})
    named = str(given.pop("profile", LAPTOP.profile if profile is None else profile))
    if profile not in (None, named):
        raise ValueError(f"--profile says {profile!r} but -p says {named!r}. Give only one.")
    paths = notebooks(sources)
    wanted = [Path(name).name.removesuffix(".ipynb") for name in only] or list(paths)
    for name in wanted:
        require_known("notebook", name, paths)
    for knob in given:
        require_known("parameter", knob, ["profile", *KNOBS])
    knobs = read_knobs(given)
    settings = resolve(named, **knobs)

    declared = {name: declared_parameters(path) for name, path in paths.items()}
    for knob in knobs:
        users = [name for name in paths if knob in declared[name]]
        if not set(users) & set(wanted):
            raise ValueError(
                f"The parameter {knob} would change nothing in {', '.join(wanted)}. "
                f"It belongs to: {', '.join(users) or 'no notebook'}."
            )
    # As Schedule.linear().alpha gives it, without the import of torch
    alpha = math.prod(1 - 1e-4 - (0.1 - 1e-4) * n / 99 for n in range(settings.level + 1))
    taken = {knob for name in wanted for knob in declared[name]}
    if "starts" in taken:  # now, and not after hours of other work
        settings.short_run.require_stable(alpha)
    if "life_seeds" in taken and settings.creature_unet:
        settings.life_run.require_stable(alpha)
    values = {"profile": named, "seed": settings.seed} | knobs
    chapters = [
        Chapter(path, {k: v for k, v in values.items() if k in declared[name]}, name in wanted)
        for name, path in paths.items()
    ]
    return Plan(sources, chapters, settings, knobs)
