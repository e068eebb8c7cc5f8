"""The shipped score models, by name."""

from dataclasses import replace

from eqflow_companion.profiles.study import Study
from eqflow_companion.profiles.table import CREATURES, PATTERNS
from eqflow_companion.protocols.models import ScoreModel
from eqflow_companion.protocols.snapshots import Laser, Observed
from eqflow_core.data.attractors import ATTRACTORS
from eqflow_core.names import require_known

_NOISY = {f"noisy_{name}": name for name in ATTRACTORS}
SCORED_TWICE = ("lorenz", "ring", "two_gaussians")  # with the authors' training, and with ours
# For each name its networks, of which the first is the default
_NETWORKS = dict.fromkeys((*PATTERNS, *CREATURES), ("unet", "compact")) | {
    "firefly": ("unet", "compact", "authors"),
    **dict.fromkeys(SCORED_TWICE, ("authors", "ours")),
    "two_moons": ("authors",),
    **dict.fromkeys(("laser", *_NOISY), ("ours",)),
}


def pretrained(
    name: str, study: Study | None = None, *, network: str | None = None, level: int | None = None
) -> ScoreModel:
    """One of the book's score models, ready to use. A wrong name lists them all.

    Arguments:
        name: A pattern such as ``"waves"``, a creature such as ``"firefly"``, or a cloud of points such
            as ``"lorenz"``.
        study: For the book's notebooks, which may want another profile's or seed's model.
        network: For images, the paper's ``"unet"`` or our ``"compact"`` one. The waves' U-Net has the
            authors' training, and the others a shorter one. The firefly has a second U-Net with theirs,
            named ``"authors"``. For points, the score with the ``"authors"`` training, or
            ``"ours"``, which is more accurate. The default is the first of these that ships.
        level: The noise level, from 0 to 99. The default is the paper's.

    Example:
        >>> waves = pretrained("waves", network="compact")
        >>> waves.values, waves.level, waves.start().shape
        ((-1.0, 1.0), 10, torch.Size([1, 2, 128, 128]))
    """
    require_known("model", name, _NETWORKS)
    study, is_image = study or Study.open(), name in (*PATTERNS, *CREATURES)
    known = study.networks(name) if is_image else _NETWORKS[name]
    require_known(f"network for {name}", network := network or known[0], known)
    settings = study.settings
    if is_image:
        model: ScoreModel = study.model(name, network)
    elif (name, network) == ("lorenz", "authors"):
        model = study.lorenz().model
    elif name == "laser":
        model = study.ours(Laser(settings.snapshots, seed=settings.seed)).model
    elif name in _NOISY:
        model = study.ours(Observed(_NOISY[name], settings.snapshots, seed=settings.seed)).model
    else:
        model = (study.ours if network == "ours" else study.system)(name).model
    if name in PATTERNS and network == "compact" and level not in (None, model.level):
        raise ValueError(f"The compact network knows only level {model.level}. Use the U-Net.")
    return model if level is None else replace(model, level=level)
