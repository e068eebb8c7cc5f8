"""The report of a fit, as one HTML file that needs no other."""

import warnings
from base64 import b64encode
from io import BytesIO
from pathlib import Path

import matplotlib as mpl
from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from eqflow_core.fitting.summary import Summary, preservation_sentence


def report(summary: Summary, figure: Figure) -> str:
    """The page for a summary and its :func:`~eqflow_companion.viz.fitted.flow_figure`."""
    picture = BytesIO()
    # Left as text, names in any script are drawn by the browser's fonts.
    with (
        mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "eqflow"}),
        warnings.catch_warnings(action="ignore"),
    ):
        figure.savefig(picture, format="svg", dpi=150, metadata={"Date": None})
    template = Path(__file__).with_name("report.html.jinja").read_text("utf-8")
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return environment.from_string(template).render(
        summary,
        picture=b64encode(picture.getvalue()).decode(),
        inches=figure.get_figwidth(),
        preserved=preservation_sentence(summary["preservation"]),
    )
