"""The claims that a reader of the paper remembers, and the measurements that test each."""

from typing import NamedTuple

REPRODUCED, PARTLY, NOT_REPRODUCED = "reproduced", "partly", "not reproduced"
NOT_JUDGED = "not judged"
MARKS = {REPRODUCED: "✓", PARTLY: "≈", NOT_REPRODUCED: "✗", NOT_JUDGED: ""}


class MainClaim(NamedTuple):
    """A claim, where the paper makes it, and the ids of its test under their protocol and ours.

    ``units`` says what the two measure, with a bar between them if they differ.
    """

    text: str
    where: str
    theirs: str
    ours: str
    units: str


MAIN = tuple(
    MainClaim(*row)
    for row in (
        (
            "Learned flows circle distributions in the plane",
            "Figure 2A",
            "planar.circles",
            "planar.circles_ours",
            "flows",
        ),
        (
            "Both methods keep the Lorenz distribution better than baselines",
            "Figure 7",
            "mmd.lead",
            "mmd.lead_ours",
            "lead in MMD²",
        ),
        (
            "All 100 learned Lorenz flows have a positive Lyapunov exponent",
            "Section 2",
            "lorenz.over_draws",
            "lorenz.positive",
            "share of flows|flows",
        ),
        (
            "Training finds nearly the same Lorenz flow every time",
            "Table 1",
            "table1.learned.learned",
            "uniqueness.ours",
            "similarity",
        ),
        (
            "That flow resembles the true one",
            "Table 1",
            "fidelity.authors_protocol",
            "fidelity.seeds",
            "similarity",
        ),
        (
            "It is closer to the truth than training-free and random fields",
            "Figure 4B",
            "fidelity.lead",
            "fidelity.lead_ours",
            "lead in similarity",
        ),
        (
            "Solitons move, and waves and spirals propagate",
            "Figure 3",
            "turing.unet.moves",
            "turing.moves",
            "patterns",
        ),
        (
            "The maze stands still",
            "Figure 3",
            "turing.unet.stays.maze",
            "turing.stays.maze",
            "starts",
        ),
        (
            "The recovered change of a pattern resembles the true change",
            "Table 2",
            "turing.unet.similarity",
            "turing.similarity",
            "patterns",
        ),
        (
            "It does so more than with a random K or redrawn weights",
            "Table 2",
            "turing.unet.beats_baselines",
            "turing.beats_baselines",
            "patterns",
        ),
        (
            "The dynamics make and keep creatures that match a drawing",
            "Figure 5",
            "life.unet.birth",
            "life.survival",
            "networks make them|creatures last",
        ),
        ("Fireflies travel", "Section 4", "life.unet.speed", "life.speed", "body lengths"),
        (
            "More symmetric creatures move more slowly",
            "Section 4",
            "life.unet.asymmetry",
            "life.asymmetry",
            "networks|runs",
        ),
        (
            "Fireflies line up as a flock",
            "Figure 5",
            "life.unet.order",
            "life.order",
            "polar order",
        ),
        (
            "Blue-red dots attract each other",
            "Figure 5",
            "life.unet.attraction",
            "life.attraction",
            "excess of close pairs",
        ),
    )
)
MAIN_IDS = frozenset(claim.theirs for claim in MAIN)
