"""X2: the Santa Fe laser, measured data whose order in time is known and so can score a flow."""

from torch import Tensor

from eqflow_companion.chapters.claims import Claim, collect
from eqflow_companion.chapters.equations import learned_velocities
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import cached
from eqflow_companion.protocols.recovery import default_fits
from eqflow_companion.protocols.snapshots import DELAY as DELAY
from eqflow_companion.protocols.snapshots import Laser
from eqflow_companion.protocols.tracked import fidelity, rigid_rotation


def recording(study: Study) -> Laser:
    """As much of it as the profile takes."""
    return Laser(study.settings.snapshots, seed=study.settings.seed)


def snapshots(study: Study) -> tuple[Tensor, Tensor]:
    """Shuffled triples of intensities, and the velocities that their true order gives."""
    return recording(study).tracked


def default_fit(study: Study) -> Tensor:
    """The velocities that ``fit`` gives with a few seeds, shape ``(seeds, n, 3)``."""
    return cached(default_fits, recording(study), study.settings.repeats)["v"].double()


def claims(study: Study) -> dict[str, Claim]:
    """The cosine with the tracked velocity, for the default fit and two rivals."""
    points, truth = (data := recording(study)).tracked
    fields = {
        "auto": (
            "The cosine between `eqflow fit`'s flow and a real laser's motion",
            default_fit(study),
        ),
        "rotation": ("The same for a rigid rotation", rigid_rotation(points)[None]),
        "neural": ("The same for the paper's method", learned_velocities(study, data, points)),
    }
    return collect(
        study,
        *(
            Claim.measure(f"laser.{id}", text, fidelity(points, v, truth))
            for id, (text, v) in fields.items()
        ),
    )
