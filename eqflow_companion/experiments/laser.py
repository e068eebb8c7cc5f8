"""The Santa Fe laser: measured data whose order in time is known, and so can score a flow."""

from pathlib import Path

import pandas as pd
import torch
from torch import Tensor

from eqflow_companion.experiments.claims import Claim, collect
from eqflow_companion.experiments.equations import VERSION
from eqflow_companion.experiments.points import Given
from eqflow_companion.experiments.tracked import fidelity, neighbour_mean, rigid_rotation
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.study import Study
from eqflow_core.metrics import similarity
from eqflow_fit.fitting import quiet_fit

DELAY = 2  # samples, about a quarter of a pulse
COLUMNS = ("now", "later", "latest")


def snapshots(study: Study) -> tuple[Tensor, Tensor]:
    """Shuffled triples of intensities, and the velocities that their true order gives."""
    from reservoirpy.datasets import santafe_laser  # slow to import

    series = torch.from_numpy(santafe_laser()[: study.settings.snapshots, 0].astype(float))
    states = series.unfold(0, 2 * DELAY + 1, 1)[:, ::DELAY]
    points, steps = states[1:-1], (states[2:] - states[:-2]) / 2
    shuffle = torch.randperm(len(points), generator=study.rng("laser"))
    return points[shuffle], neighbour_mean(points, steps)[shuffle]


def write_table(study: Study, folder: Path) -> Path:
    """The snapshots as a user's file would hold them."""
    path = folder / "laser.csv"
    pd.DataFrame(snapshots(study)[0].numpy(), columns=list(COLUMNS)).to_csv(path, index=False)
    return path


def papers_method(study: Study) -> Tensor:
    """The cosines of a few flows of Algorithm 1."""
    points, truth = snapshots(study)
    system = Given(study, "laser", study.settings.seed, study.settings.tau, snapshots=points)
    return fidelity(points, system.velocities(points), truth)


def default_fit(study: Study) -> Tensor:
    """The velocities that ``fit`` gives with a few seeds, shape ``(seeds, n, 3)``."""
    settings, (points, _) = study.settings, snapshots(study)

    def velocities(seed: int) -> Tensor:
        return quiet_fit(points, "auto", seed)(points).float()

    def compute() -> Tensors:
        seeds = range(settings.seed, settings.seed + settings.repeats)
        return {"v": torch.stack([velocities(seed) for seed in seeds])}

    def sample(stored: Tensors) -> tuple[Tensor, Tensor]:
        return similarity(velocities(settings.seed)[None], stored["v"][:1]), torch.tensor(1)

    key = {"data": [settings.seed, len(points), settings.repeats]}
    return study.store.fetch("laser", key, compute, version=VERSION, ships=True, sample=sample)[
        "v"
    ].double()


def claims(study: Study) -> dict[str, Claim]:
    """The cosine with the tracked velocity, for the default fit and two rivals."""
    points, truth = snapshots(study)
    ours = fidelity(points, default_fit(study), truth)
    rotation = fidelity(points, rigid_rotation(points)[None], truth)
    return collect(
        study,
        Claim.measure("laser.auto", "The default fit matches the laser's motion", ours),
        Claim.measure("laser.rotation", "Baseline: a rigid rotation", rotation),
        Claim.measure("laser.neural", "Baseline: the paper's method", papers_method(study)),
    )
