"""What the flows in the plane do."""

import torch
from torch import Tensor

from eqflow_companion.experiments.claims import Claim, collect
from eqflow_companion.experiments.long_term import drift
from eqflow_companion.experiments.main_claims import REPRODUCED
from eqflow_companion.experiments.points import System
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.study import Study
from eqflow_core.data import PLANAR
from eqflow_core.files import digest
from eqflow_core.metrics import similarity

_POINTS = 1_024
_MOVED = 512


def _spin(x: Tensor, v: Tensor) -> Tensor:
    """Each flow's angular momentum about the centre of the points."""
    arm = x - x.mean(0)
    return (arm[:, 0] * v[..., 1] - arm[:, 1] * v[..., 0]).mean(-1)


def final_drifts(system: System) -> Tensors:
    """The MMD² at the end of a run under each ``learned`` flow, and the better ``control``'s mean."""
    flows, settings = system.flows(), system.study.settings

    def measure() -> Tensors:
        x, random = system.noised(_MOVED), system.untrained(len(flows))
        learned, *controls = (
            drift(field, x.expand(count, -1, -1), settings)[-1]
            for field, count in ((flows, len(flows)), (random, len(random)), (system.score, 1))
        )
        return {"learned": learned, "control": min(control.mean() for control in controls)}

    def sample(stored: Tensors) -> tuple[Tensor, Tensor]:
        fresh = drift(flows.select(slice(1)), system.noised(_MOVED)[None], settings)
        return fresh[-1], stored["learned"][:1]

    key = {"flows": digest(flows.state_dict()), "run": [settings.mmd_steps, settings.bandwidth]}
    return system.study.store.fetch(
        "planar-mmd", key, measure, version=1, ships=True, sample=sample
    )


def _in_words(name: str) -> str:
    return name.replace("_", " ").replace("gauss", "Gauss")


def _preservation(system: System) -> Claim:
    name, found = _in_words(system.name), final_drifts(system)
    statement = f"The learned flow preserves the {name} (MMD² at the end of a run)"
    claim = Claim.measure(f"planar.{system.name}", statement, found["learned"])
    return claim.by_control(float(found["control"]))


def _circling(systems: dict[str, System]) -> tuple[Tensor, Tensor]:
    """Whether each flow turns the ring rigidly, and each turns the two Gaussians opposite ways."""
    x = systems["ring"].scaled(_POINTS)
    rigid = torch.stack([-x[:, 1], x[:, 0]], -1)
    turning = similarity(systems["ring"].flows()(x), rigid[None])[:, 0] > 0.9
    x, flows = systems["two_gaussians"].scaled(_POINTS), systems["two_gaussians"].flows()
    first, second = (_spin(x[side], flows(x[side])) for side in (x.sum(1) < 0, x.sum(1) > 0))
    return turning, first * second < 0


def claims(study: Study) -> dict[str, Claim]:
    """The statements of Section 2 about Figure 2A, and our test of how far the data drift."""
    systems = {name: System.of(study, name) for name in PLANAR}
    turning, opposite = _circling(systems)
    ours = torch.cat(_circling({name: system.ours for name, system in systems.items()}))
    statements = {
        "rotation": ("On the ring it rotates (cosine above 0.9 with a rigid turn)", turning),
        "vortices": ("On two Gaussians its two vortices turn opposite ways", opposite),
        "circles": ("Both together", torch.cat([turning, opposite])),
    }
    found = [Claim.measure(f"planar.{id}", *each).by_share() for id, each in statements.items()]
    kept = [_preservation(system).as_own() for system in systems.values()]
    drifting = [
        _in_words(name)
        for name, claim in zip(systems, kept, strict=True)
        if claim.verdict != REPRODUCED
    ]
    why = (
        f"{turning.sum()} of {len(turning)} turn the ring, and {opposite.sum()} make two opposite "
        f"vortices. By a threshold of ours, they preserve {len(kept) - len(drifting)} of the "
        f"{len(kept)} distributions"
        + (f", but not the {' or '.join(drifting)}." if drifting else ".")
    )
    return collect(
        study,
        *(claim.because(why) for claim in found),
        Claim.measure("planar.circles_ours", "Both, under our protocol", ours).by_share().as_own(),
        *kept,
    )
