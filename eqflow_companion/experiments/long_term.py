"""Whether flows keep the Lorenz distribution over long times (Figure 7)."""

from dataclasses import replace

import torch
from torch import Tensor

from eqflow_companion.experiments.claims import Claim, collect
from eqflow_companion.experiments.points import SKEW_TAU, System
from eqflow_companion.store.profiles import Settings
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.study import Study
from eqflow_core._files import digest
from eqflow_core._runtime import Field
from eqflow_core.dynamics import trajectory
from eqflow_core.metrics import mmd_squared

DT = 0.1
EVERY = 5
POINTS = 256


def drift(field: Field, x: Tensor, settings: Settings) -> Tensor:
    """MMD² between clouds ``(m, n, d)`` and what the flow makes of them, shape ``(times, m)``."""
    frames = trajectory(field, x, DT, settings.mmd_steps, EVERY)
    return torch.stack([mmd_squared(x, frame, settings.bandwidth) for frame in frames])


def curves(study: Study, noised: bool = False, ours: bool = False) -> Tensors:
    """The :func:`drift` under each kind of field. Every model has its own points.

    Runs start from the snapshots or, if ``noised``, from the noised distribution that each
    field was built to preserve. ``ours`` takes the few flows of our protocol.
    """
    settings, system = study.settings, System.of(study, "lorenz")
    system = system.ours if ours else system
    flows = system.flows() if ours else system.ensemble()[0].select(slice(settings.mmd_models))
    count = len(flows)

    def starts(source: System) -> Tensor:
        points = source.noised(len(source.points)) if noised else source.points
        return points[torch.randint(len(points), (count, POINTS), generator=study.rng("mmd"))]

    def measure() -> Tensors:
        x = starts(system)
        return {
            "learned": drift(flows, x, settings),
            "training_free": drift(
                system.training_free(count), starts(replace(system, tau=SKEW_TAU)), settings
            ),
            "random": drift(system.untrained(count), x, settings),
            "score": drift(system.score, x, settings),
        }

    key = {
        "flows": digest(flows.state_dict()),
        "score": digest(system.denoiser.state_dict()),
        "run": [settings.seed, system.level, settings.mmd_steps, settings.bandwidth, noised],
    }
    stored = study.store.fetch("mmd", key, measure, version=1, ships=True)
    return {kind: stored[kind] for kind in ("learned", "training_free", "random", "score")}


def claims(study: Study) -> dict[str, Claim]:
    """Both of the paper's methods should drift much less than both baselines."""
    final = {kind: curve[-1] for kind, curve in curves(study).items()}
    baselines = [
        Claim.measure("mmd.random", "Baseline: final MMD² under random flows", final["random"]),
        Claim.measure("mmd.score", "Baseline: final MMD² under the score", final["score"]),
    ]
    methods = [
        Claim.measure(
            f"mmd.{kind}", f"{name} flows keep the Lorenz distribution (final MMD²)", final[kind]
        ).by_control(*(baseline.measured for baseline in baselines))
        for kind, name in (("learned", "Learned"), ("training_free", "Training-free"))
    ]
    methods[0] = methods[0].because(
        f"Random flows drift by {baselines[0].measured:.2f}, and the score by "
        f"{baselines[1].measured:.2f}."
    )
    own = {kind: curve[-1] for kind, curve in curves(study, ours=True).items()}
    under_ours = Claim.measure(
        "mmd.learned_ours", "Learned flows, under our protocol", own["learned"]
    )
    under_ours = under_ours.by_control(float(own["random"].mean()), float(own["score"].mean()))
    return collect(study, *methods, *baselines, under_ours.as_own())
