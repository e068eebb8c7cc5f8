"""The report of a fit, as one HTML file that needs no other."""

import warnings
from base64 import b64encode
from io import BytesIO
from pathlib import Path

import matplotlib as mpl
from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from eqflow_fit.names import listing
from eqflow_fit.summary import (
    Summary,
    advice,
    noise_sentence,
    preservation_sentence,
    terms_sentence,
)


def _svg(figure: Figure) -> dict[str, object]:
    picture = BytesIO()
    # Left as text, names in any script are drawn by the browser's fonts.
    with (
        mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "eqflow"}),
        warnings.catch_warnings(action="ignore"),
    ):
        figure.savefig(picture, format="svg", dpi=150, metadata={"Date": None})
    return {"data": b64encode(picture.getvalue()).decode(), "inches": figure.get_figwidth()}


def report(summary: Summary, figure: Figure, by_phase: Figure | None = None) -> str:
    """The page for a summary, the picture of its flow, and that of its variables against phase."""
    template = Path(__file__).with_name("report.html.jinja").read_text("utf-8")
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return environment.from_string(template).render(
        summary,
        picture=_svg(figure),
        by_phase=by_phase and _svg(by_phase),
        images=summary.get("images", False),
        fitted=listing(summary["columns"] or summary["variables"]),
        advice=advice(summary),
        of_terms=terms_sentence(summary),
        of_noise=noise_sentence(summary),
        preserved=preservation_sentence(summary["preservation"]),
    )
