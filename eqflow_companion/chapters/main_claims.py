"""The claims that a reader of the paper remembers, each with its test and its control."""

from typing import NamedTuple

REPRODUCED, PARTLY, NOT_REPRODUCED = "reproduced", "partly", "not reproduced"
NOT_JUDGED = "not judged"
MARKS = {REPRODUCED: "✓", PARTLY: "≈", NOT_REPRODUCED: "✗", NOT_JUDGED: ""}
_POINTS, _TRUTH = "Flows learned from points", "Are they the true flow?"
_PATTERNS, _LIFE = "Chemical patterns", "Drawn creatures"


class MainClaim(NamedTuple):
    """A claim, worded to stand alone.

    Attributes:
        where: The paper makes it there, and we test it in ``chapter``.
        test: The id of the measurement that says whether we get the paper's result.
        reads: That measurement in words. ``{ours}`` and ``{paper}`` stand for the two numbers.
        control: The id of the measurement that says whether the result has the paper's ``meaning``.
    """

    subject: str
    text: str
    where: str
    chapter: str
    test: str
    reads: str
    control: str
    meaning: str

    @property
    def anchor(self) -> str:
        """The id of its row in its chapter."""
        return f"claim-{self.test}".replace(".", "-").replace("_", "-")

    @property
    def evidence(self) -> str:
        """The address of that row, among the notebooks."""
        return f"{self.chapter}.ipynb#{self.anchor}"


MAIN = (
    MainClaim(
        _POINTS,
        "Flows learned from points in the plane circle a ring, and each of two blobs",
        "Figure 2A",
        "02_learning_dynamics",
        test="planar.circles",
        reads="{ours} flows do so. The paper judges it by eye.",
        control="planar.preserved",
        meaning="Do they keep each cloud of points in place?",
    ),
    MainClaim(
        _POINTS,
        "The paper’s flows keep the Lorenz cloud in place better than baselines do",
        "Figure 7",
        "B_long_term",
        test="mmd.lead",
        reads="The cloud drifts less than under either baseline, by {ours} in MMD², a distance between "
        "clouds.",
        control="mmd.small",
        meaning="Is the drift that remains small?",
    ),
    MainClaim(
        _POINTS,
        "Flows learned from the chaotic Lorenz system have a positive Lyapunov exponent",
        "Section 2",
        "02_learning_dynamics",
        test="lorenz.over_draws",
        reads="The share with a positive exponent is {ours} over many data sets. The paper has {paper}, "
        "on one.",
        control="lorenz.sustained",
        meaning="Are they chaotic?",
    ),
    MainClaim(
        _TRUTH,
        "Training finds nearly the same Lorenz flow from every seed",
        "Table 1",
        "04_uniqueness",
        test="table1.learned.learned",
        reads="Two flows have a similarity of {ours}, where 1 is a perfect match. The paper has {paper}.",
        control="uniqueness.no_strain",
        meaning="Do the data and the network single out that flow?",
    ),
    MainClaim(
        _TRUTH,
        "The learned Lorenz flow leans a little towards the true one",
        "Table 1",
        "04_uniqueness",
        test="fidelity.authors_protocol",
        reads="Their similarity is {ours} on average over many data sets. The paper has {paper}, on one.",
        control="fidelity.without_errors",
        meaning="Does that come from the shape of the attractor?",
    ),
    MainClaim(
        _TRUTH,
        "The learned Lorenz flow is nearer the truth than training-free and random fields are",
        "Figure 4B",
        "04_uniqueness",
        test="fidelity.lead",
        reads="It leads by {ours} in similarity, on average over many data sets. The paper has {paper}, "
        "on one.",
        control="fidelity.lead_ours",
        meaning="Does training itself favour the truth?",
    ),
    MainClaim(
        _PATTERNS,
        "Dynamics recovered from still images move spots, waves and spirals the true way",
        "Figure 3",
        "03_turing_patterns",
        test="turing.unet.moves",
        reads="{ours} patterns advance more than with no flow. The paper judges it by eye.",
        control="turing.unet.reverses",
        meaning="Does the flow set their direction?",
    ),
    MainClaim(
        _PATTERNS,
        "Dynamics recovered from still images leave a maze standing",
        "Figure 3",
        "03_turing_patterns",
        test="turing.unet.stays.maze",
        reads="{ours} mazes stay as they were. The paper judges it by eye.",
        control="turing.unet.maze_slowest",
        meaning="Does the method tell a standing pattern from moving ones?",
    ),
    MainClaim(
        _PATTERNS,
        "A pattern’s recovered change somewhat resembles its true change",
        "Table 2",
        "04_uniqueness",
        test="turing.unet.similarity",
        reads="{ours} patterns reach the paper’s similarity from some starting images.",
        control="turing.unet.beats_gaussian",
        meaning="Does that come from what the network has learned about the shapes?",
    ),
    MainClaim(
        _PATTERNS,
        "A pattern’s recovered change is truer than a random matrix’s or a random network’s",
        "Table 2",
        "04_uniqueness",
        test="turing.unet.beats_baselines",
        reads="It is on {ours} patterns. In the paper it is on all four.",
        control="turing.unet.directed",
        meaning="Does that similarity measure motion, which must reverse when the flow does?",
    ),
    MainClaim(
        _LIFE,
        "Drawn fireflies arise from noise",
        "Figure 5",
        "05_artificial_life",
        test="life.over_k.born",
        reads="They do under a share of {ours} of the random matrices that define the flow. The "
        "authors’ film shows one such matrix.",
        control="life.over_k.added",
        meaning="Does the flow create them?",
    ),
    MainClaim(
        _LIFE,
        "Drawn fireflies travel",
        "Section 4",
        "05_artificial_life",
        test="life.over_k.speed",
        reads="Where at least five arise, they cover {ours} body lengths in a run. The authors’ film "
        "shows about {paper}.",
        control="life.over_k.advance",
        meaning="Do they swim head first?",
    ),
    MainClaim(
        _LIFE,
        "Drawn fireflies line up as a flock",
        "Figure 5",
        "05_artificial_life",
        test="life.over_k.order",
        reads="Where at least five arise, their polar order is {ours}, and 1 would mean that all face "
        "one way. The authors’ film shows about {paper}.",
        control="life.over_k.heading",
        meaning="Do they follow one another?",
    ),
    MainClaim(
        _LIFE,
        "Blue-red dots attract each other",
        "Figure 5",
        "05_artificial_life",
        test="life.unet.attraction",
        reads="A dot’s neighbours of the other colour exceed those of randomly placed dots by {ours}. "
        "The paper judges it by eye.",
        control="life.unet.attraction_by_flow",
        meaning="Does the flow draw them together?",
    ),
)
CONTROLS = {claim.test: claim.control for claim in MAIN}
