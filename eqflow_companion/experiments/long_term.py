"""Whether flows keep the Lorenz distribution over long times (Figure 7)."""

from dataclasses import replace

import torch
from torch import Tensor

from eqflow_companion.experiments.claims import Claim, collect
from eqflow_companion.experiments.points import SKEW_TAU, System
from eqflow_companion.store.profiles import Settings
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.study import Study
from eqflow_core.dynamics import trajectory
from eqflow_core.files import digest
from eqflow_core.metrics import mmd_squared
from eqflow_core.runtime import Field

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

    def sample(stored: Tensors) -> tuple[Tensor, Tensor]:
        fresh = drift(flows, starts(system), replace(settings, mmd_steps=EVERY))
        return fresh, stored["learned"][: len(fresh)]

    key = {
        "flows": digest(flows.state_dict()),
        "score": digest(system.denoiser.state_dict()),
        "run": [settings.seed, system.level, settings.mmd_steps, settings.bandwidth, noised],
    }
    stored = study.store.fetch("mmd", key, measure, version=1, ships=True, sample=sample)
    return {kind: stored[kind] for kind in ("learned", "training_free", "random", "score")}


def _lead(id: str, words: str, final: Tensors) -> Claim:
    """How much less than the better baseline the worse of the two methods drifts."""
    worse = max(final["learned"], final["training_free"], key=torch.mean)
    baseline = min(final["random"], final["score"], key=torch.mean)
    lead = baseline - worse  # each pair of fields moves the same points
    why = (
        f"The MMD² reaches {final['learned'].mean():.3f} (learned) and {final['training_free'].mean():.3f} "
        f"(training-free), against {baseline.mean():.3f} for the better baseline."
    )
    statement = f"Both methods drift significantly less than both baselines, {words}"
    return Claim.measure(f"mmd.{id}", statement, lead).by_t_tests(lead).because(why)


def claims(study: Study) -> dict[str, Claim]:
    """The paper claims significantly less drift than the baselines. We also ask for far less."""
    final, own = ({k: c[-1] for k, c in curves(study, ours=ours).items()} for ours in (False, True))
    baselines = [
        Claim.measure("mmd.random", "Baseline: final MMD² under random flows", final["random"]),
        Claim.measure("mmd.score", "Baseline: final MMD² under the score", final["score"]),
    ]
    stricter = [
        Claim.measure(f"mmd.{kind}", f"{name} flows drift far less (final MMD²)", final[kind])
        .by_control(*(baseline.measured for baseline in baselines))
        .as_own()
        for kind, name in (("learned", "Learned"), ("training_free", "Training-free"))
    ]
    leads = (
        _lead("lead", "by the authors' protocol", final),
        _lead("lead_ours", "by ours", own).as_own(),
    )
    return collect(study, *leads, *stricter, *baselines)
