"""The kinds of stored result: what each depends on, and how a build checks it."""

from typing import NamedTuple


class Kind(NamedTuple):
    """Stored results whose names begin alike.

    Attributes:
        title: What they are.
        knobs: The parameters that change them, besides the seed.
        sample: The part of a record that every build computes again. Models, and what does not
            ship, have none.
        tolerance: The largest difference allowed there. It leaves room for other processors' rounding.
    """

    title: str
    knobs: tuple[str, ...] = ()
    sample: str = ""
    tolerance: float = 0.0


_FLOWS, _IMAGES = ("tau", "k"), ("gamma", "image_eta")
_UNETS = (*_IMAGES, "level")
_SHORT_WINDOWS = "the first flow's estimate, from windows of one time unit"
_OPENING = "the state after the first steps of a run"
KINDS = {
    "score": Kind("Score models for points"),
    "flows": Kind("Learned flows", _FLOWS),
    "unet": Kind("U-Nets"),
    "compact": Kind("Compact networks for patterns"),
    "creature": Kind("Compact networks for creatures"),
    "snapshots": Kind("Snapshots of attractors"),
    "exponents-authors": Kind("Lyapunov exponents (the authors')", _FLOWS, _SHORT_WINDOWS, 0.02),
    "exponents-draws": Kind("Lyapunov exponents over draws", _FLOWS, _SHORT_WINDOWS, 0.02),
    "exponents": Kind(
        "Lyapunov exponents (renormalised)",
        (*_FLOWS, "n_models", "horizon"),
        "every flow's first time units, renormalised",
        0.02,
    ),
    "true-exponent": Kind("The true Lorenz exponent", ("horizon",), "the first time units", 0.02),
    "mmd": Kind(
        "Drift of the Lorenz cloud",
        (*_FLOWS, "n_models", "bandwidth"),
        "the first steps of every learned flow",
        1e-4,
    ),
    "planar-mmd": Kind("Drift in the plane", (*_FLOWS, "bandwidth"), "one flow's whole run", 1e-3),
    "draws": Kind("Fidelity over draws", _FLOWS, "the first draw, from its models", 0.02),
    "symmetry": Kind("Fidelity under broken symmetry", _FLOWS, "one entry, from its models", 0.02),
    "umap": Kind(
        "The map of fields",
        (*_FLOWS, "n_models"),
        "the distances of the true field to the rest",
        1e-3,
    ),
    "start": Kind("Starting images", (), "the mean catalyst in a new run of the waves", 0.02),
    "trials-compact": Kind(
        "Short runs on patterns (compact)", (*_IMAGES, "starts"), "one whole run's cosines", 0.02
    ),
    "trials-gaussian": Kind(
        "Short runs on patterns (Gaussian)", (*_IMAGES, "starts"), "one whole run's cosines", 0.02
    ),
    "trials-unet": Kind("Short runs on patterns (U-Net)", (*_UNETS, "starts"), _OPENING, 0.01),
    "films": Kind("Films of patterns", _UNETS, _OPENING, 0.01),
    "long-run": Kind("Long runs on patterns", _IMAGES, _OPENING, 0.01),
    "tracks-unet": Kind(
        "Tracks of creatures (U-Net)",
        (*_UNETS, "life_seeds", "from_scene"),
        f"{_OPENING} from a scene, and the places in its first frame, in body lengths",
        0.02,
    ),
    "tracks-compact": Kind(
        "Tracks of creatures (compact)",
        (*_IMAGES, "from_scene"),
        "the places after a birth and the first steps, in body lengths",
        0.05,
    ),
    "gaussian-trials": Kind("Short runs of the Gaussian flow", (*_UNETS, "starts"), _OPENING, 0.01),
    "gaussian-film": Kind("Films of the Gaussian flow", _UNETS, _OPENING, 0.01),
    "gaussian-drift": Kind("Long runs of the Gaussian flow", _IMAGES, _OPENING, 0.01),
    "gaussian-speed": Kind("Speeds under the Gaussian flow", ("image_eta",), _OPENING, 0.01),
    "gaussian-order": Kind("Flocks under the Gaussian flow", ("image_eta",), _OPENING, 0.01),
    "gaussian-swim": Kind("A film of swimming fireflies", ("image_eta",), _OPENING, 0.01),
    "gaussian-medium": Kind("Flows fitted to other media", (), "the means of one image", 0.02),
    "equations": Kind("Equations fitted to attractors", (), "one whole fit's cosine", 0.01),
    "driven": Kind("Equations fitted to noisy systems", (), "one whole fit's cosine", 0.01),
    "reaction": Kind("Equations fitted to images", (), "one fit's cosine, on a few images", 0.01),
    "hard-cases": Kind("Fits to hard cases", (), "one whole fit's method and verdict", 0.0),
    "fits": Kind("Fits to the laser", (), "one whole fit, by its cosine with the record", 0.05),
}


def kind_of(name: str) -> str:
    """The key in ``KINDS`` of an entry's name or file. Any other entry is a kind of its own."""
    return next((kind for kind in KINDS if f"{name}-".startswith(f"{kind}-")), name)
