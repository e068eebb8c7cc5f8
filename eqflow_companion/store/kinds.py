"""The kinds of stored result: what each depends on, and how a build checks it."""

from typing import NamedTuple


class Kind(NamedTuple):
    """Stored results whose names begin alike.

    Attributes:
        title: What they are.
        inputs: The settings of a profile that change them, besides the seed.
        sizes: The settings to which their work is proportional.
        sample: The part of a result that every build computes again. Models, and what does not
            ship, have none.
        tolerance: The largest difference allowed there. It leaves room for other processors' rounding.
    """

    title: str
    inputs: tuple[str, ...] = ()
    sizes: tuple[str, ...] = ()
    sample: str = ""
    tolerance: float = 0.0


_FLOWS = ("lorenz_steps", "score", "flows")
_TYPICAL = (*_FLOWS, "draws")  # which decide the typical replicate
_PATTERN_UNETS = ("pattern_unet", "level")
_TRIALS = ("starts", "short_run.steps")
_SHORT_WINDOWS = "the first flow's estimate, from windows of one time unit"
_FIRST_STEPS = "the state after the first steps of a run", 0.01
_ONE_RUN = "the cosines of one run", 0.02
_ONE_FIT = "the cosine of one fit", 0.01
KINDS = {
    "score": Kind("Score models for points", ("score",), ("score.work",)),
    "flows": Kind("Learned flows", _TYPICAL, ("flows.work",)),
    "unet": Kind("U-Nets", ("pattern_unet", "creature_unet"), ("unet_work",)),
    "compact": Kind(
        "Compact networks for patterns", ("pattern_compact",), ("pattern_compact.work",)
    ),
    "creature": Kind(
        "Compact networks for creatures", ("creature_compact",), ("creature_compact.recipe.steps",)
    ),
    "snapshots": Kind("Snapshots of attractors"),
    "exponents-authors": Kind(
        "Lyapunov exponents (the authors')",
        (*_TYPICAL, "authors_twins"),
        ("n_models", "twins.window"),
        _SHORT_WINDOWS,
        0.02,
    ),
    "exponents-draws": Kind(
        "Lyapunov exponents over replicates",
        (*_FLOWS, "authors_twins", "draw_models"),
        ("draws", "draw_models", "flows.work"),
        _SHORT_WINDOWS,
        0.02,
    ),
    "exponents": Kind(
        "Lyapunov exponents (our longer test)",
        (*_TYPICAL, "n_models", "twins"),
        ("n_models", "twins.horizon"),
        "every flow's first time units",
        0.02,
    ),
    "true-exponent": Kind(
        "The true Lorenz exponent", ("twins",), ("twins.horizon",), "the first time units", 0.02
    ),
    "mmd": Kind(
        "Drift of the Lorenz cloud",
        (*_TYPICAL, "mmd_models", "drift"),
        ("mmd_models", "drift.steps"),
        "the first steps of every learned flow",
        1e-4,
    ),
    "planar-mmd": Kind(
        "Drift of the distributions in the plane", (*_FLOWS, "drift"), (), "one flow's run", 1e-3
    ),
    "draws": Kind(
        "Similarity to the Lorenz flow, on each data set",
        _FLOWS,
        ("draws", "flows.work"),
        "the first replicate, from its models",
        0.02,
    ),
    "symmetry": Kind(
        "Similarity to the Lorenz flow, on symmetric data",
        _FLOWS,
        ("data_seeds", "flows.work"),
        "one entry, from its models",
        0.02,
    ),
    "umap": Kind(
        "The UMAP plot of Figure 4",
        (*_TYPICAL, "n_models"),
        (),
        "the distances of the true field to the rest",
        1e-3,
    ),
    "start": Kind("Starting images", (), (), "the mean catalyst in a new run of the waves", 0.02),
    "trials-compact": Kind(
        "Short runs on patterns (compact)", ("short_run", "pattern_compact"), _TRIALS, *_ONE_RUN
    ),
    "trials-gaussian": Kind(
        "Short runs of the paper's flow, on a Gaussian model", ("short_run",), _TRIALS, *_ONE_RUN
    ),
    "trials-unet": Kind(
        "Short runs on patterns (U-Net)", ("short_run", *_PATTERN_UNETS), _TRIALS, *_FIRST_STEPS
    ),
    "films": Kind("Films of patterns", ("film", *_PATTERN_UNETS), ("film.steps",), *_FIRST_STEPS),
    "tracks-unet": Kind(
        "Tracks of creatures (U-Net)",
        ("life_run", "creature_unet", "level", "control_canvas"),
        ("life_work",),
        "the first steps of a run from placed creatures, and their places in its first frame",
        0.02,
    ),
    "tracks-compact": Kind(
        "Tracks of creatures (compact)",
        ("compact_run",),
        ("compact_run.steps",),
        "the creatures' places after the first steps, in body lengths",
        0.05,
    ),
    "gaussian-trials": Kind(
        "Short runs of the Gaussian flow",
        ("gaussian_run", *_PATTERN_UNETS),
        ("starts",),
        *_FIRST_STEPS,
    ),
    "gaussian-film": Kind(
        "Films of the Gaussian flow", ("gaussian_run", *_PATTERN_UNETS), (), *_FIRST_STEPS
    ),
    "gaussian-drift": Kind(
        "Long runs of the Gaussian flow", ("gaussian_run",), ("gaussian_long_steps",), *_FIRST_STEPS
    ),
    "gaussian-speed": Kind(
        "Speeds under the Gaussian flow", ("swim",), ("swim.steps",), *_FIRST_STEPS
    ),
    "gaussian-order": Kind(
        "Flocks under the Gaussian flow", ("crowd",), ("crowd.steps",), *_FIRST_STEPS
    ),
    "gaussian-swim": Kind(
        "A film of swimming fireflies", ("crowd",), ("crowd.steps",), *_FIRST_STEPS
    ),
    "gaussian-medium": Kind(
        "Flows fitted to other media", (), (), "the mean of each channel in one image", 0.02
    ),
    "equations": Kind("Equations fitted to attractors", (), ("repeats",), *_ONE_FIT),
    "reaction": Kind(
        "Equations fitted to images", (), (), "one fit's cosine, on a few images", 0.01
    ),
    "hard-cases": Kind("Fits to hard cases", (), (), "the method and verdict of one fit", 0.0),
    "fits": Kind("Fits to the laser", (), ("repeats",), "the velocities of one fit", 0.05),
}


def kind_of(name: str) -> str:
    """The key in ``KINDS`` of an entry's name or file. Any other entry is a kind of its own."""
    return next((kind for kind in KINDS if f"{name}-".startswith(f"{kind}-")), name)
