"""Pictures as notebook outputs that need no kernel and no other file."""

from base64 import b64encode
from collections.abc import Sequence
from html import escape
from io import BytesIO
from typing import Any

import matplotlib.pyplot as plt
from ipywidgets import Widget
from matplotlib.figure import Figure
from PIL import Image

_DPI = 160
_SHOWN_DPI = 100
_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 2}},  # the default takes longer than the drawing
    "pdf": {"metadata": {"CreationDate": None}},
}


def data_address(kind: str, content: bytes) -> str:
    """A file inside a URL. The book's build moves every such file out of its page."""
    return f"data:{kind};base64,{b64encode(content).decode()}"


def encode(figure: Figure, kind: str) -> bytes:
    """The figure as a ``"png"`` or ``"pdf"`` file. It is closed, so Jupyter shows no second copy."""
    buffer = BytesIO()
    figure.savefig(buffer, format=kind, dpi=_DPI, **_OPTIONS[kind])
    figure.set_layout_engine("none")  # the next format keeps this layout, which took long to find
    plt.close(figure)
    return buffer.getvalue()


def _webp(picture: Image.Image) -> bytes:
    buffer = BytesIO()
    picture.convert("RGB").save(buffer, "webp", quality=80, method=2)
    return buffer.getvalue()


def _tag(webp: bytes, size: tuple[int, int], alt: str, style: str = "max-width:100%") -> str:
    # The stated size keeps the page from jumping as pictures arrive.
    return (
        f'<img loading="lazy" src="{data_address("image/webp", webp)}" width="{size[0]}" '
        f'height="{size[1]}" alt="{escape(" ".join(alt.split()))}" style="height:auto;{style}">'
    )


def image_tag(picture: Image.Image, alt: str) -> str:
    """HTML for a picture at its own size."""
    return _tag(_webp(picture), picture.size, alt)


def true_colours(figure: Figure) -> str:
    """A CSS polygon round a drawn figure's images and colour bars, which a dark page must not invert."""
    corners = []
    for axes in figure.get_axes():
        if axes.images or axes.get_label() == "<colorbar>":
            left, bottom, right, top = axes.bbox.transformed(figure.transFigure.inverted()).extents
            rectangle = (left, top), (right, top), (right, bottom), (left, bottom), (left, top)
            corners += [*rectangle, (0, 1)]  # back to the polygon's start, enclosing nothing
    return ",".join(f"{x:.1%} {1 - y:.1%}" for x, y in corners)


def still(png: bytes, alt: str, kept: str = "", name: str = "") -> dict[str, str]:
    """A MIME bundle for a PNG. Its HTML form is lighter, and carries the alt text and ``kept``, which
    is the figure's :func:`true_colours`. Links reach it by its ``name``."""
    picture = Image.open(BytesIO(png))
    image = _tag(_webp(picture), picture.size, alt, "width:100%")
    width = picture.width * _SHOWN_DPI // _DPI
    anchor = f' id="{name}"' if name else ""
    html = f'<div class="eq-figure"{anchor} data-kept="{kept}" style="max-width:{width}px">{image}</div>'
    plain = " ".join(alt.split())
    return {"text/html": html, "image/png": b64encode(png).decode(), "text/plain": plain}


def with_widget(bundle: dict[str, str], widget: Widget) -> list[dict[str, Any]]:
    """Two outputs: a still, which shows until the widget does, and the widget.

    As one output they would reopen as JupyterLab's complaint that the widget's model is gone.
    """
    live, resting = f"eq-live-{widget.model_id}", f"eq-still-{widget.model_id}"
    widget.add_class(live)
    hidden = (
        f"body:has(.{live}) .{resting},"
        f".jp-OutputArea-child:has(.{resting}) + .jp-OutputArea-child:not(:has(.{live}))"
    )
    html = (
        f'<style>{hidden}{{display:none}}</style><div class="{resting}">{bundle["text/html"]}</div>'
    )
    view = {"version_major": 2, "version_minor": 0, "model_id": widget.model_id}
    return [
        bundle | {"text/html": html},
        {"application/vnd.jupyter.widget-view+json": view, "text/plain": ""},
    ]


def encode_animation(frames: Sequence[Image.Image]) -> bytes:
    """A looping WebP at ten frames a second, which rests on its first and last frames."""
    buffer, durations = BytesIO(), [100] * len(frames)
    durations[0] = durations[-1] = 700
    # Four of these, with the theme and MathJax, must keep a page under 5 MB. Between key frames the
    # encoder skips blocks that barely change, so without frequent ones a slow film grows ghosts.
    effort = {"quality": 60, "method": 2, "kmin": 3, "kmax": 4}
    frames[0].save(
        buffer, "webp", save_all=True, append_images=frames[1:], duration=durations, **effort
    )
    return buffer.getvalue()


def animation(webp: bytes, poster: Image.Image, alt: str, lines: bool = False) -> dict[str, str]:
    """A MIME bundle for an animation. Readers who ask for less motion get the poster."""
    resting = data_address("image/webp", _webp(poster))
    classes = "eq-animation eq-lines" if lines else "eq-animation"
    html = (
        f'<div class="{classes}"><picture>'
        f'<source srcset="{resting}" media="(prefers-reduced-motion: reduce)">'
        f"{_tag(webp, poster.size, alt)}</picture></div>"
    )
    return {"text/html": html, "text/plain": alt}
