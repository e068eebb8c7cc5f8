"""The three families of models, and the chapters that need each."""

from collections.abc import Iterable

_EVERY = ("01_introduction", "06_discussion")
TOPICS = {
    "points": (
        *_EVERY,
        "02_learning_dynamics",
        "04_uniqueness",
        "A_score_models",
        "B_long_term",
        "X1_recovering_equations",
        "X2_your_data",
    ),
    "patterns": (
        *_EVERY,
        "03_turing_patterns",
        "04_uniqueness",
        "A_score_models",
        "C_gray_scott",
        "X3_gaussian_flow",
    ),
    "creatures": (*_EVERY, "05_artificial_life", "X3_gaussian_flow"),
}


def needed_by(chapters: Iterable[str]) -> list[str]:
    """The topics behind some chapters."""
    names = set(chapters)
    return [topic for topic, users in TOPICS.items() if names.intersection(users)]
