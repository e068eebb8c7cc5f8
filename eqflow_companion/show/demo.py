"""Demos that run in the browser: the same JavaScript serves a notebook and the static book."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import traitlets
from anywidget import AnyWidget
from safetensors.torch import save
from torch import Tensor

from eqflow_companion.show.embed import data_address

SCRIPTS = Path(__file__).with_name("demos")


class DemoWidget(AnyWidget):
    """A demo in a notebook. ``value`` holds what it last sent to Python."""

    _esm = (SCRIPTS / "hosts/notebook.js").read_text("utf-8")
    _css = (SCRIPTS / "demos.css").read_text("utf-8")
    module = traitlets.Unicode().tag(sync=True)
    sources = traitlets.Dict().tag(sync=True)
    config = traitlets.Dict().tag(sync=True)
    files = traitlets.Dict().tag(sync=True)
    still = traitlets.Unicode().tag(sync=True)
    value = traitlets.Unicode().tag(sync=True)


@dataclass(frozen=True)
class Demo:
    """A module of ``show/demos``, and what to run it on.

    Arguments:
        module: The module's name, without ``.js``.
        config: Its settings, as JSON values.
        files: Groups of tensors by name. A page fetches each when the demo first asks for it.
    """

    module: str
    config: Mapping[str, Any]
    files: Mapping[str, Mapping[str, Tensor]] = field(default_factory=dict)

    def widget(self, still: str = "") -> DemoWidget:
        """The demo for a notebook. The HTML ``still`` shows wherever it cannot run."""
        patterns = f"{self.module}.js", "models/*.js", "ui/*.js"
        paths = [path for pattern in patterns for path in SCRIPTS.glob(pattern)]
        return DemoWidget(
            module=self.module,
            sources={p.relative_to(SCRIPTS).as_posix(): p.read_text("utf-8") for p in paths},
            config=dict(self.config),
            files={name: encode_tensors(tensors) for name, tensors in self.files.items()},
            still=f'<div class="eq-still">{still}</div>',
        )

    def html(self, still: str) -> str:
        """The demo for the book, with its files inside. The build moves them out."""
        files = {
            name: data_address("application/x-safetensors", encode_tensors(tensors))
            for name, tensors in self.files.items()
        }
        spec = json.dumps({"module": self.module, "config": self.config, "files": files})
        script = spec.replace("<", "\\u003c")
        return (
            f'<div class="eq-demo" data-module="{self.module}"><div class="eq-still">{still}</div>'
            f'<script type="application/json">{script}</script></div>'
        )


def colour_stops(name: str) -> list[list[int]]:
    """A Matplotlib colour map as evenly spaced RGB values."""
    return mpl.colormaps[name](np.linspace(0, 1, 17), bytes=True)[:, :3].tolist()


def encode_tensors(tensors: Mapping[str, Tensor]) -> bytes:
    """A safetensors file, in half precision wherever that loses nothing."""

    def smallest(tensor: Tensor) -> Tensor:
        full = tensor.detach().cpu().float().contiguous().clone()
        return full.half() if full.half().float().equal(full) else full

    return save({name: smallest(tensor) for name, tensor in tensors.items()})
