"""What the flows in the plane do."""

import torch
from torch import Tensor

from eqflow_companion.experiments.claims import Claim, collect
from eqflow_companion.experiments.long_term import drift
from eqflow_companion.experiments.points import System
from eqflow_companion.store.study import Study
from eqflow_core.data import PLANAR
from eqflow_core.metrics import similarity

_POINTS = 1_024


def _spin(x: Tensor, v: Tensor) -> Tensor:
    """Each flow's angular momentum about the centre of the points."""
    arm = x - x.mean(0)
    return (arm[:, 0] * v[..., 1] - arm[:, 1] * v[..., 0]).mean(-1)


def _preservation(system: System) -> Claim:
    flows, x = system.flows(), system.noised(512)
    random = system.untrained(len(flows))
    learned, *controls = (
        drift(field, x.expand(count, -1, -1), system.study.settings)[-1]
        for field, count in ((flows, len(flows)), (random, len(random)), (system.score, 1))
    )
    name = system.name.replace("_", " ").replace("gauss", "Gauss")
    statement = f"The learned flow preserves the {name} (MMD² at the end of a run)"
    claim = Claim.measure(f"planar.{system.name}", statement, learned)
    return claim.by_control(*(float(control.mean()) for control in controls))


def claims(study: Study) -> dict[str, Claim]:
    """The statements of Section 2 about Figure 2A."""
    systems = {name: System.of(study, name) for name in PLANAR}

    x = systems["ring"].scaled(_POINTS)
    rigid = torch.stack([-x[:, 1], x[:, 0]], -1)
    turning = similarity(systems["ring"].flows()(x), rigid[None]) > 0.9

    x, flows = systems["two_gaussians"].scaled(_POINTS), systems["two_gaussians"].flows()
    first, second = (_spin(x[side], flows(x[side])) for side in (x.sum(1) < 0, x.sum(1) > 0))

    return collect(
        study,
        *map(_preservation, systems.values()),
        Claim.measure(
            "planar.rotation",
            "On the ring it rotates (cosine above 0.9 with a rigid turn)",
            turning,
        ).by_share(),
        Claim.measure(
            "planar.vortices",
            "On two Gaussians its two vortices turn opposite ways",
            first * second < 0,
        ).by_share(),
    )
