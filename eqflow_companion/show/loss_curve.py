"""A loss curve that is cheap enough to redraw while a model trains."""

from html import escape

import numpy as np
from ipywidgets import HTML

from eqflow_companion.show.style import SKY

_BINS = 120
_LEFT, _RIGHT, _TOP, _BOTTOM = 48, 280, 30, 180


class LossCurve(HTML):
    """Losses on a logarithmic axis, as SVG. Matplotlib would take the training's processor."""

    def show(self, stage: str, losses: list[float]) -> None:
        """Draw the losses so far, averaged in bins."""
        parts = np.array_split(np.array(losses), min(_BINS, len(losses)))
        means = np.array([part.mean() for part in parts]).clip(1e-12)
        x = np.linspace(_LEFT, _RIGHT, len(means))
        y = np.interp(np.log(means), np.log([means.min(), means.max()]), [_BOTTOM, _TOP])
        points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True))
        labels = [
            (_RIGHT, 14, f"Loss: {escape(stage)}"),
            (_LEFT - 4, _TOP + 4, f"{means.max():.3g}"),
            (_LEFT - 4, _BOTTOM, f"{means.min():.3g}"),
            (_RIGHT, _BOTTOM + 16, f"step {len(losses):,}"),
        ]
        self.value = (
            f'<svg width="290" height="200" role="img" aria-label="The loss is now {means[-1]:.3g}" '
            'fill="currentColor" font-size="12" text-anchor="end">'
            f'<path d="M{_LEFT},{_TOP}V{_BOTTOM}H{_RIGHT}" fill="none" stroke="currentColor"/>'
            f'<polyline points="{points}" fill="none" stroke="{SKY}" stroke-width="2"/>'
            + "".join(f'<text x="{a}" y="{b}">{text}</text>' for a, b, text in labels)
            + "</svg>"
        )
