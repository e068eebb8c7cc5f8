"""Pictures as notebook outputs that need no kernel and no other file."""

from base64 import b64encode
from collections.abc import Sequence
from html import escape
from io import BytesIO
from typing import Any

import matplotlib.pyplot as plt
from ipywidgets import Widget
from matplotlib.figure import Figure
from PIL.Image import Image


def encode(figure: Figure, kind: str) -> bytes:
    """The figure as a ``"png"`` or ``"pdf"`` file. It is closed, so Jupyter shows no second copy."""
    buffer = BytesIO()
    undated = {"CreationDate": None} if kind == "pdf" else None
    figure.savefig(buffer, format=kind, dpi=160, metadata=undated)
    plt.close(figure)
    return buffer.getvalue()


def still(png: bytes, alt: str) -> dict[str, str]:
    """A MIME bundle for a PNG. Its HTML form carries the alt text."""
    data, alt = b64encode(png).decode(), " ".join(alt.split())
    image = f'<img src="data:image/png;base64,{data}" alt="{escape(alt)}" style="width:100%">'
    html = f'<div class="eq-figure" style="max-width:900px">{image}</div>'
    return {"text/html": html, "image/png": data, "text/plain": alt}


def with_widget(bundle: dict[str, str], widget: Widget) -> dict[str, Any]:
    """Add a widget to a MIME bundle. Viewers that cannot run widgets show the rest."""
    view = {"version_major": 2, "version_minor": 0, "model_id": widget.model_id}
    return bundle | {"application/vnd.jupyter.widget-view+json": view}


def encode_animation(frames: Sequence[Image]) -> bytes:
    """A looping WebP at ten frames a second, which rests on its first and last frames."""
    buffer, durations = BytesIO(), [100] * len(frames)
    durations[0] = durations[-1] = 700
    frames[0].save(
        buffer, "webp", save_all=True, append_images=frames[1:], duration=durations, quality=70
    )
    return buffer.getvalue()


def animation(webp: bytes, poster: Image, alt: str) -> dict[str, str]:
    """A MIME bundle for an animation. Readers who ask for less motion get the poster."""
    moving, resting = (
        f"data:image/webp;base64,{b64encode(content).decode()}"
        for content in (webp, encode_animation([poster]))
    )
    html = (
        '<div class="eq-animation"><picture>'
        f'<source srcset="{resting}" media="(prefers-reduced-motion: reduce)">'
        f'<img src="{moving}" alt="{escape(alt)}" style="max-width:100%"></picture></div>'
    )
    return {"text/html": html, "text/plain": alt}
