"""One look for every figure, in the colour-blind-safe palette of Okabe and Ito."""

import matplotlib as mpl
from cycler import cycler

BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PURPLE, GREY = "#56B4E9", "#CC79A7", "#777777"

# A kind of field keeps its colour and marker throughout the book.
COLOURS = {"learned": BLUE, "training_free": ORANGE, "random": GREY, "lorenz": RED, "score": GREEN}
MARKERS = {"learned": "o", "training_free": "^", "random": "s", "lorenz": "X", "score": "D"}
FOUR_LINES = ((BLUE, "-"), (ORANGE, "--"), (GREEN, "-."), (PURPLE, ":"))


def apply() -> None:
    """Set Matplotlib's defaults for figures about nine inches wide."""
    mpl.rcParams.update(
        {
            "figure.constrained_layout.use": True,
            "figure.facecolor": "white",
            "font.size": 10,
            "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, SKY, PURPLE, GREY]),
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlesize": 10.5,
            "axes.titlelocation": "left",
            "lines.linewidth": 1.8,
            "legend.frameon": False,
            "legend.fontsize": 9,
            "pdf.fonttype": 42,
        }
    )
