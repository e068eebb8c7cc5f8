"""The claims that a reader of the paper remembers, and the measurements that test each."""

from typing import NamedTuple

REPRODUCED, PARTLY, NOT_REPRODUCED = "reproduced", "partly", "not reproduced"
NOT_JUDGED = "not judged"
MARKS = {REPRODUCED: "✓", PARTLY: "≈", NOT_REPRODUCED: "✗", NOT_JUDGED: ""}
FROM_A_SCENE = ", starting from a scene"  # ends the statement of a claim that had to
_POINTS, _TRUTH = "Flows learned from points", "Are they the true flow?"
_PATTERNS, _LIFE = "Chemical patterns", "Drawn creatures"


class MainClaim(NamedTuple):
    """A claim, worded to stand alone.

    Attributes:
        where: The paper makes it there, and we test it in ``chapter``.
        theirs: The id of its test under the authors' protocol.
        ours: The id of its test by our cheaper recipe.
        reads: The measurement in words, and ``ours_reads`` the cheaper recipe's if it differs.
        paper: What the paper has, in words.
    """

    subject: str
    text: str
    where: str
    chapter: str
    theirs: str
    ours: str
    reads: str
    paper: str = "The paper judges it by eye."
    ours_reads: str = ""

    @property
    def anchor(self) -> str:
        """The id of its row in its chapter."""
        return f"claim-{self.theirs}".replace(".", "-").replace("_", "-")

    @property
    def evidence(self) -> str:
        """The address of that row, among the notebooks."""
        return f"{self.chapter}.ipynb#{self.anchor}"


_HAS, _FILM = "The paper has {}.", "The authors’ film shows about {}."
MAIN = (
    MainClaim(
        _POINTS,
        "Flows learned from points in the plane circle a ring, and each of two blobs",
        "Figure 2A",
        "02_learning_dynamics",
        "planar.circles",
        "planar.circles_ours",
        "{} flows that do",
    ),
    MainClaim(
        _POINTS,
        "The paper’s flows keep the Lorenz cloud in place better than baselines do",
        "Figure 7",
        "B_long_term",
        "mmd.lead",
        "mmd.lead_ours",
        "{} less drift (MMD²) at the end",
        "The paper plots it, with no number.",
    ),
    MainClaim(
        _POINTS,
        "Flows learned from the chaotic Lorenz system have a positive Lyapunov exponent",
        "Section 2",
        "02_learning_dynamics",
        "lorenz.over_draws",
        "lorenz.positive",
        "a share of {} of the flows",
        "The paper’s share is {}, on one data set.",
        "{} flows that do",
    ),
    MainClaim(
        _TRUTH,
        "Training finds nearly the same Lorenz flow from every seed",
        "Table 1",
        "04_uniqueness",
        "table1.learned.learned",
        "uniqueness.ours",
        "a similarity of {}",
        _HAS,
    ),
    MainClaim(
        _TRUTH,
        "The learned Lorenz flow leans a little towards the true one",
        "Table 1",
        "04_uniqueness",
        "fidelity.authors_protocol",
        "fidelity.seeds",
        "a similarity of {} over many data sets",
        "The paper has {} on one, and a perfect match is 1.",
    ),
    MainClaim(
        _TRUTH,
        "The learned Lorenz flow is nearer the truth than training-free and random fields are",
        "Figure 4B",
        "04_uniqueness",
        "fidelity.lead",
        "fidelity.lead_ours",
        "a lead of {} in similarity over many data sets",
        "The paper has {} on one.",
    ),
    MainClaim(
        _PATTERNS,
        "Dynamics recovered from still images move spots, waves and spirals the true way",
        "Figure 3",
        "03_turing_patterns",
        "turing.unet.moves",
        "turing.moves",
        "{} patterns that advance",
    ),
    MainClaim(
        _PATTERNS,
        "Dynamics recovered from still images leave a maze standing",
        "Figure 3",
        "03_turing_patterns",
        "turing.unet.stays.maze",
        "turing.stays.maze",
        "{} mazes that stay",
    ),
    MainClaim(
        _PATTERNS,
        "A pattern’s recovered change somewhat resembles its true change",
        "Table 2",
        "04_uniqueness",
        "turing.unet.similarity",
        "turing.similarity",
        "{} patterns that reach the paper’s similarity",
        "The paper has one value for each pattern.",
    ),
    MainClaim(
        _PATTERNS,
        "A pattern’s recovered change is truer than a random matrix’s or a random network’s",
        "Table 2",
        "04_uniqueness",
        "turing.unet.beats_baselines",
        "turing.beats_baselines",
        "{} patterns where it is",
        "The paper has it on every pattern.",
    ),
    MainClaim(
        _LIFE,
        "Creatures that match a drawing arise from noise, and last",
        "Figure 5",
        "05_artificial_life",
        "life.authors_recipe.whole",
        "life.survival",
        "a share of {} whole at the end",
        "In the authors’ film nearly all are.",
        "{} creatures that last",
    ),
    MainClaim(
        _LIFE,
        "Drawn fireflies travel",
        "Section 4",
        "05_artificial_life",
        "life.authors_recipe.speed",
        "life.speed",
        "{} body lengths in a run",
        _FILM,
    ),
    MainClaim(
        _LIFE,
        "More symmetric creatures move more slowly",
        "Section 4",
        "05_artificial_life",
        "life.unet.asymmetry",
        "life.asymmetry",
        "{} networks where they do",
        ours_reads="{} runs where they do",
    ),
    MainClaim(
        _LIFE,
        "Drawn fireflies line up as a flock",
        "Figure 5",
        "05_artificial_life",
        "life.authors_recipe.order",
        "life.order",
        "a polar order of {}",
        _FILM,
    ),
    MainClaim(
        _LIFE,
        "Blue-red dots attract each other",
        "Figure 5",
        "05_artificial_life",
        "life.unet.attraction",
        "life.attraction",
        "{} more neighbours of the other colour for each disc than by chance",
        ours_reads="an excess of close pairs of {}",
    ),
)
MAIN_IDS = frozenset(claim.theirs for claim in MAIN)
