"""The claims that a reader of the paper remembers, each with its test and its control."""

from typing import NamedTuple

REPRODUCED, PARTLY, NOT_REPRODUCED = "reproduced", "partly", "not reproduced"
NOT_JUDGED = "not judged"
_POINTS, _TRUTH = "Flows learned from points", "Are they the true flow?"
_PATTERNS, _LIFE = "Chemical patterns", "Drawn creatures"


class MainClaim(NamedTuple):
    """A claim, worded to stand alone.

    Attributes:
        where: The paper makes it there, and we test it in ``chapter``.
        test: The id of the measurement that says whether we get the paper's result.
        control: The id of the measurement that says whether the result has the paper's ``meaning``.
    """

    subject: str
    text: str
    where: str
    chapter: str
    test: str
    control: str
    meaning: str

    @property
    def anchor(self) -> str:
        """The id of its row in its chapter."""
        return f"claim-{self.test}".replace(".", "-").replace("_", "-")


MAIN = (
    MainClaim(
        _POINTS,
        "Flows learned from points in the plane circulate around a ring, and around each of two blobs",
        "Figure 2A",
        "02_learning_dynamics",
        test="planar.circles",
        control="planar.preserved",
        meaning="Do the points keep their distribution as they move?",
    ),
    MainClaim(
        _POINTS,
        "The paper’s flows preserve the distribution of Lorenz states better than two baselines do",
        "Figure 7",
        "B_long_term",
        test="mmd.lead",
        control="mmd.small",
        meaning="Is the remaining drift negligible?",
    ),
    MainClaim(
        _POINTS,
        "Flows learned from the Lorenz system are chaotic, as a positive Lyapunov exponent shows",
        "Section 2",
        "02_learning_dynamics",
        test="lorenz.over_draws",
        control="lorenz.sustained",
        meaning="Is it really chaos?",
    ),
    MainClaim(
        _TRUTH,
        "Training finds nearly the same Lorenz flow every time",
        "Table 1",
        "04_uniqueness",
        test="table1.learned.learned",
        control="uniqueness.no_strain",
        meaning="Are the data and the network enough to single out this flow?",
    ),
    MainClaim(
        _TRUTH,
        "The learned Lorenz flow somewhat resembles the true one",
        "Table 1",
        "04_uniqueness",
        test="fidelity.authors_protocol",
        control="fidelity.without_errors",
        meaning="At the paper’s settings, does that come from the shape of the attractor?",
    ),
    MainClaim(
        _TRUTH,
        "The learned Lorenz flow is nearer the truth than training-free flows and untrained networks are",
        "Figure 4B",
        "04_uniqueness",
        test="fidelity.lead",
        control="fidelity.lead_ours",
        meaning="Does it keep that lead when the errors are smaller?",
    ),
    MainClaim(
        _PATTERNS,
        "Dynamics inferred from still images move spots, waves and spirals as the true chemistry does",
        "Figure 3",
        "03_turing_patterns",
        test="turing.unet.moves",
        control="turing.unet.reverses",
        meaning="Is it the flow that sets their direction?",
    ),
    MainClaim(
        _PATTERNS,
        "The same dynamics leave a maze pattern standing still, as the true chemistry does",
        "Figure 3",
        "03_turing_patterns",
        test="turing.unet.stays.maze",
        control="turing.unet.maze_slowest",
        meaning="Does the maze at least change less than the moving patterns?",
    ),
    MainClaim(
        _PATTERNS,
        "The predicted change of an image somewhat resembles its true change",
        "Table 2",
        "04_uniqueness",
        test="turing.unet.similarity",
        control="turing.unet.beats_gaussian",
        meaning="Does that come from what the network has learned about the shapes?",
    ),
    MainClaim(
        _PATTERNS,
        "That prediction beats two baselines: a flow made with a random matrix, or with random weights",
        "Table 2",
        "04_uniqueness",
        test="turing.unet.beats_baselines",
        control="turing.unet.directed",
        meaning="Does it reflect motion, which must reverse when the flow is reversed?",
    ),
    MainClaim(
        _LIFE,
        "Creatures that look like a drawn firefly form out of noise",
        "Figure 5",
        "05_artificial_life",
        test="life.over_k.born",
        control="life.over_k.added",
        meaning="Is it the flow that creates them?",
    ),
    MainClaim(
        _LIFE,
        "The fireflies travel across the image",
        "Section 4",
        "05_artificial_life",
        test="life.over_k.speed",
        control="life.over_k.advance",
        meaning="When they do move, do they swim head first?",
    ),
    MainClaim(
        _LIFE,
        "The fireflies line up as a flock",
        "Figure 5",
        "05_artificial_life",
        test="life.over_k.order",
        control="life.over_k.heading",
        meaning="Do they line up by following one another?",
    ),
    MainClaim(
        _LIFE,
        "Blue and red dots attract each other",
        "Figure 5",
        "05_artificial_life",
        test="life.unet.attraction",
        control="life.unet.attraction_by_flow",
        meaning="Is it the flow that pulls them together?",
    ),
)
CONTROLS = {claim.test: claim.control for claim in MAIN}
