"""Appendix B: whether flows keep the Lorenz distribution over long times (Figure 7)."""

from dataclasses import replace

import torch

from eqflow_companion.chapters.claims import Claim, collect
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import cached
from eqflow_companion.protocols.drift import drift_curves
from eqflow_companion.store.results import Tensors


def curves(study: Study, noised: bool = False, ours: bool = False) -> Tensors:
    """The drift under each kind of field. ``ours`` takes the few flows of our cheaper recipe."""
    system, own = study.ours("lorenz") if ours else study.lorenz(), study.settings
    flows = study.flows(system) if ours else study.ensemble().select(slice(own.mmd_models))
    stored = cached(drift_curves, system.model, flows, own.drift, noised)
    return {kind: stored[kind] for kind in ("learned", "training_free", "random", "score")}


def _lead(id: str, words: str, final: Tensors) -> Claim:
    """How much less than the better baseline the worse of the two methods drifts."""
    worse = max(final["learned"], final["training_free"], key=torch.mean)
    baseline = min(final["random"], final["score"], key=torch.mean)
    lead = baseline - worse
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
        _lead("lead_ours", "by our cheaper recipe", own).as_own(),
    )
    worse = max(stricter, key=lambda claim: claim.measured)
    share = worse.measured / min(baseline.measured for baseline in baselines)
    small = replace(worse, id="mmd.small", statement="Both methods drift far less (final MMD²)")
    why = f"It is up to {share:.0%} of the better baseline's, and we ask for 20% or less."
    return collect(study, small.because(why), *leads, *stricter, *baselines)
