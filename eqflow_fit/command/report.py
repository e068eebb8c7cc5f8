"""The report of a fit, as one HTML file that needs no other."""

import warnings
from base64 import b64encode
from collections.abc import Collection
from io import BytesIO
from pathlib import Path

import matplotlib as mpl
from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from eqflow_fit.methods import criteria
from eqflow_fit.names import listing
from eqflow_fit.summary import (
    ASSUMPTION,
    Summary,
    constraint_sentence,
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


def advice(summary: Summary, untried: Collection[str]) -> list[str]:
    """What to try after a fit that is not determined, with only such options as are ``untried``."""
    is_wide, is_table = summary["variables"][0] == "PC1", not summary.get("images")
    broken = {check.id for check in (criteria.NO_GAP, criteria.CLOSED, criteria.NO_CLUMPS)}
    ideas = {
        "Use the method auto, which can single out a flow.": (
            criteria.ONE_OF_MANY.id in summary["failed_checks"]
        ),
        "Collect more snapshots: a cycle needs hundreds, and equations thousands.": (
            summary["rows"] < 2_000
        ),
        "Name the columns that are known to cycle (--genes).": is_wide and "genes" in untried,
        "Fit one condition or batch at a time. A change that goes one way needs times, or a "
        "method for trajectories.": broken.intersection(summary["failed_checks"]),
        "If the rows were gated or selected, fit them as they were before that.": (
            criteria.NO_BAND.id in summary["failed_checks"]
        ),
        "Fit only the variables that you expect to act on each other (--columns).": (
            is_table and not is_wide and "columns" in untried
        ),
        "Measure any other variable that drives these.": is_table and not is_wide,
        "The values span decades, so take logarithms (--log1p).": is_table and "log1p" in untried,
    }
    return [idea for idea, applies in ideas.items() if applies]


def report(
    summary: Summary,
    figure: Figure,
    by_phase: Figure | None,
    untried: Collection[str],
    film: bytes | None,
) -> str:
    """The page for a summary, the picture of its flow, and that of its variables against phase."""
    template = Path(__file__).with_name("report.html.jinja").read_text("utf-8")
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return environment.from_string(template).render(
        summary,
        picture=_svg(figure),
        by_phase=by_phase and _svg(by_phase),
        images=summary.get("images", False),
        fitted=listing(summary["columns"] or summary["variables"]),
        advice=advice(summary, untried),
        film=film and b64encode(film).decode(),
        untried=untried,
        assumption=ASSUMPTION,
        of_constraint=constraint_sentence(summary),
        of_terms=terms_sentence(summary),
        of_noise=noise_sentence(summary),
        preserved=preservation_sentence(summary["preservation"]),
    )
