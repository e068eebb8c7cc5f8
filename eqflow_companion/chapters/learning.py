"""Chapter 2: what the flows in the plane do, and whether the learned Lorenz flows are chaotic."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from eqflow_companion.chapters.claims import NEGLIGIBLE, Claim, collect
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import cached, chaos
from eqflow_companion.protocols.drift import final_drifts
from eqflow_companion.protocols.fidelity import POINTS
from eqflow_companion.protocols.points import System
from eqflow_companion.protocols.snapshots import Lorenz
from eqflow_companion.store.results import Tensors
from eqflow_core.data import PLANAR
from eqflow_core.flow import FlowNetwork
from eqflow_core.metrics import separation, similarity

_MOVED = 512  # points of a planar cloud


def _spin(x: Tensor, v: Tensor) -> Tensor:
    """Each flow's angular momentum about the centre of the points."""
    arm = x - x.mean(0)
    return (arm[:, 0] * v[..., 1] - arm[:, 1] * v[..., 0]).mean(-1)


def _circling(study: Study) -> Claim:
    ring, gaussians = study.system("ring"), study.system("two_gaussians")
    x = ring.model.scaled(POINTS)
    rigid = torch.stack([-x[:, 1], x[:, 0]], -1)
    turning = similarity(study.flows(ring)(x), rigid[None])[:, 0] > 0.9
    x, flows = gaussians.model.scaled(POINTS), study.flows(gaussians)
    first, second = (_spin(x[side], flows(x[side])) for side in (x.sum(1) < 0, x.sum(1) > 0))
    opposite = first * second < 0
    text = "The share of flows that turn the ring like a wheel, or the two blobs in opposite directions"
    why = (
        f"{turning.sum()} of {len(turning)} flows trained on the ring turn it like a wheel, and "
        f"{opposite.sum()} of {len(opposite)} trained on the blobs turn the two in opposite directions."
    )
    return (
        Claim.measure("planar.circles", text, torch.cat([turning, opposite]))
        .by_share()
        .because(why)
    )


def _relative_drift(study: Study, system: System) -> Tensor:
    """The MMD² at the end of a run, as a share of the better baseline's."""
    how = replace(study.settings.drift, points=_MOVED)
    found = cached(final_drifts, system.model, study.flows(system), how)
    return found["learned"].mean() / found["control"]


def planar_claims(study: Study) -> dict[str, Claim]:
    """The statements of Section 2 about Figure 2A, and our test of how far the data drift."""
    drifts = {name: _relative_drift(study, study.system(name)).clamp(min=0) for name in PLANAR}
    kept = torch.stack([*drifts.values()]) <= NEGLIGIBLE
    text = "The share of the three distributions in the plane that their learned flows preserve"
    preserved = Claim.measure("planar.preserved", text, kept).by_share().as_own()
    why = (
        f"Compared with a baseline flow that does not preserve them, the ring drifts {drifts['ring']:.0%} "
        f"as far, the blobs {drifts['two_gaussians']:.0%}, and a third data set, shaped like two moons, "
        f"{drifts['two_moons']:.0%}. We ask for {NEGLIGIBLE:.0%} or less."
    )
    return collect(study, _circling(study), preserved.because(why))


def shortcuts(study: Study) -> dict[str, Tensor]:
    """The similarity of our Lorenz flows to some trained with the authors' ``probes`` or ``optimiser``."""
    lorenz = study.lorenz()
    x, ours = lorenz.model.scaled(POINTS), study.flows(lorenz.varied(exact=True))
    theirs = {"probes": study.flows(lorenz.varied(exact=False)), "optimiser": study.long_trained()}
    return {name: similarity(flows(x), ours(x)) for name, flows in theirs.items()}


def authors(study: Study, flows: FlowNetwork) -> Tensors:
    """The authors' estimate of the exponent for some flows, stored a stack at a time."""
    size, twins = study.settings.stack, study.settings.authors_twins
    stacks = (flows.select(slice(first, first + size)) for first in range(0, len(flows), size))
    parts = [cached(chaos.authors_exponents, stack, twins) for stack in stacks]
    return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}


def over_replicates(study: Study) -> Tensor:
    """The authors' estimate for a few flows on each replicate, shape ``(replicates, flows)``."""
    settings, system = study.settings, study.system("lorenz")
    sizes = settings.draw_models, settings.draws
    return cached(chaos.exponents_over_draws, system, settings.authors_twins, *sizes)["exponent"]


@dataclass(frozen=True)
class Exponents:
    """Each flow's exponent: the mean over its orbits that stay in bounds, or NaN if none does.

    Attributes:
        running: Renormalised every time unit, at horizons 1, 2, ..., shape ``(horizon, m)``.
        windowed: By the authors' estimator, shape ``(m,)``.
    """

    running: Tensor
    windowed: Tensor


def _exponents(study: Study, groups: list[tuple[System, FlowNetwork]]) -> Exponents:
    """All groups as one stack, since a step costs little more for many flows than for a few."""
    flows = FlowNetwork.from_state(*(each.state_dict() for _, each in groups))
    starts = [
        s.model.scaled(len(f) * chaos.ORBITS).view(len(f), chaos.ORBITS, -1) for s, f in groups
    ]
    running = cached(chaos.exponents, flows, torch.cat(starts), study.settings.twins)["running"]
    return Exponents(running, torch.cat([authors(study, each)["exponent"] for _, each in groups]))


def lorenz_exponents(study: Study) -> Exponents:
    """Those of the learned Lorenz flows."""
    return _exponents(study, [(study.lorenz(), study.ensemble())])


def planar_exponents(study: Study) -> Exponents:
    """The same measurement on all learned planar flows, whose true exponents cannot be positive."""
    systems = [study.system(name) for name in PLANAR]
    return _exponents(study, [(system, study.flows(system)) for system in systems])


def true_exponent(study: Study) -> Tensor:
    """The running estimate for the true field, slowed to the speed of a learned flow."""
    data, twins = study.lorenz().model.data, study.settings.twins
    assert isinstance(data, Lorenz)
    return cached(chaos.true_exponent, data, twins.horizon, twins.dt)["running"].mean(-1)


def true_separation(study: Study) -> Tensor:
    """The mean distance between twin orbits of that slowed field, at each step of one window."""
    data, twins = study.lorenz().model.data, study.settings.twins
    assert isinstance(data, Lorenz)
    x, steps = data.points[: twins.pairs].double(), round(twins.window / twins.dt)
    apart = separation(chaos.slowed_truth(data), x, twins.dt, steps, study.rng("twins"), twins.gap)
    return apart.mean(-1)


def chaos_claims(study: Study) -> dict[str, Claim]:
    """The paper's test, its control, and our stricter test. A flow with no estimate fails."""
    positive, planar = over_replicates(study) > 0, planar_exponents(study)
    text = "The share of learned Lorenz flows with a positive exponent, on each data set"
    test = Claim.measure("lorenz.over_draws", text, positive.double().mean(1), "lorenz.positive")
    test = test.by_every_flow(positive).because(
        "The exponent measures how fast nearby orbits separate. By the authors' estimate it is positive "
        f"for {positive.sum()} of our {positive.numel()} flows, from {len(positive)} data sets. In the "
        "paper it is positive for all 100, from one data set."
    )
    text = "Control: the share of flows in the plane that pass the same test"
    control = Claim.measure("lorenz.control", text, planar.windowed > 0)

    running, tenth = lorenz_exponents(study).running, study.settings.twins.horizon // 10
    without_chaos = planar.running[-1].nan_to_num(0).max()
    chaotic = (running[-1] > without_chaos) & (running[-1] > running[tenth - 1] / 2)
    text = (
        "The share of Lorenz flows whose exponent levels off above that of every flow in the plane"
    )
    strict = Claim.measure("lorenz.sustained", text, chaotic).by_share().as_own()
    why = (
        f"The estimate is also positive for {control.measured:.0%} of our flows in the plane, where "
        f"chaos is impossible. On one typical Lorenz data set we follow the orbits of {len(chaotic)} "
        f"flows for longer. For {chaotic.sum()} of them the estimate stays positive and steady, as it "
        "would under chaos."
    )
    return collect(study, test, control, strict.because(why))
