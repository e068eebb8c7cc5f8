"""Appendix B: whether flows keep the Lorenz distribution over long times (Figure 7)."""

import torch

from eqflow_companion.chapters.claims import NEGLIGIBLE, Claim, collect
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import cached
from eqflow_companion.protocols.drift import drift_curves
from eqflow_companion.store.results import Tensors


def curves(study: Study, noised: bool = False) -> Tensors:
    """The drift under each kind of field."""
    flows = study.ensemble().select(slice(study.settings.mmd_models))
    stored = cached(drift_curves, study.lorenz().model, flows, study.settings.drift, noised)
    return {kind: stored[kind] for kind in ("learned", "training_free", "random", "score")}


def claims(study: Study) -> dict[str, Claim]:
    """The paper claims significantly less drift than the baselines. We also ask for far less."""
    final = {kind: curve[-1] for kind, curve in curves(study).items()}
    worse = max(final["learned"], final["training_free"], key=torch.mean)
    baseline = min(final["random"], final["score"], key=torch.mean)
    text = "The final MMD² under the better baseline, less that under the worse of the two methods"
    lead = Claim.measure("mmd.lead", text, baseline - worse).by_t_tests(baseline - worse)
    lead = lead.because(
        f"By the end of a run the distribution has drifted by {final['learned'].mean():.3f} under "
        f"learned flows and {final['training_free'].mean():.3f} under training-free ones. The baselines "
        f"have {final['random'].mean():.3f} (untrained networks) and {final['score'].mean():.3f} (moving "
        "towards higher density). Drift is measured by MMD², a distance between distributions."
    )
    small = Claim.measure("mmd.small", "The final MMD² under the worse of the two methods", worse)
    why = (
        f"The larger of the first two drifts is {worse.mean() / baseline.mean():.0%} of the better "
        f"baseline's. We would call {NEGLIGIBLE:.0%} or less negligible."
    )
    return collect(study, lead, small.by_control(float(baseline.mean())).as_own().because(why))
