"""Pictures as notebook outputs that need no kernel and no other file."""

from base64 import b64encode
from html import escape
from io import BytesIO

import matplotlib.pyplot as plt
from matplotlib.figure import Figure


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
