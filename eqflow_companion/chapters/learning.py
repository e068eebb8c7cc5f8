"""Chapter 2: what the flows in the plane do, and whether the learned Lorenz flows are chaotic."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from eqflow_companion.chapters.claims import Claim, collect
from eqflow_companion.chapters.main_claims import REPRODUCED
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import cached, chaos
from eqflow_companion.protocols.drift import final_drifts
from eqflow_companion.protocols.fidelity import POINTS
from eqflow_companion.protocols.points import System
from eqflow_companion.protocols.snapshots import Lorenz
from eqflow_companion.settings import TwinOrbits
from eqflow_companion.store.results import Tensors
from eqflow_core.data import PLANAR
from eqflow_core.flow import FlowNetwork
from eqflow_core.metrics import separation, similarity

SHARP_TAU = 0.1
_MOVED = 512  # points of a planar cloud


def _spin(x: Tensor, v: Tensor) -> Tensor:
    """Each flow's angular momentum about the centre of the points."""
    arm = x - x.mean(0)
    return (arm[:, 0] * v[..., 1] - arm[:, 1] * v[..., 0]).mean(-1)


def _in_words(name: str) -> str:
    return name.replace("_", " ").replace("gauss", "Gauss")


def _preservation(study: Study, system: System) -> Claim:
    how, name = replace(study.settings.drift, points=_MOVED), system.data.name
    found = cached(final_drifts, system.model, study.flows(system), how)
    statement = f"The learned flow preserves the {_in_words(name)} (MMD² at the end of a run)"
    claim = Claim.measure(f"planar.{name}", statement, found["learned"])
    return claim.by_control(float(found["control"]))


def _circling(study: Study, ring: System, gaussians: System) -> tuple[Tensor, Tensor]:
    """Whether each flow turns the ring rigidly, and each turns the two Gaussians opposite ways."""
    x = ring.model.scaled(POINTS)
    rigid = torch.stack([-x[:, 1], x[:, 0]], -1)
    turning = similarity(study.flows(ring)(x), rigid[None])[:, 0] > 0.9
    x, flows = gaussians.model.scaled(POINTS), study.flows(gaussians)
    first, second = (_spin(x[side], flows(x[side])) for side in (x.sum(1) < 0, x.sum(1) > 0))
    return turning, first * second < 0


def planar_claims(study: Study) -> dict[str, Claim]:
    """The statements of Section 2 about Figure 2A, and our test of how far the data drift."""
    systems = {name: study.system(name) for name in PLANAR}
    turning, opposite = _circling(study, systems["ring"], systems["two_gaussians"])
    ours = torch.cat(_circling(study, study.ours("ring"), study.ours("two_gaussians")))
    statements = {
        "rotation": ("On the ring it rotates (cosine above 0.9 with a rigid turn)", turning),
        "vortices": ("On two Gaussians its two vortices turn opposite ways", opposite),
        "circles": ("Both together", torch.cat([turning, opposite])),
    }
    found = [Claim.measure(f"planar.{id}", *each).by_share() for id, each in statements.items()]
    kept = [_preservation(study, system).as_own() for system in systems.values()]
    drifting = [
        _in_words(name)
        for name, claim in zip(systems, kept, strict=True)
        if claim.verdict != REPRODUCED
    ]
    why = (
        f"{turning.sum()} of {len(turning)} flows turn the ring, and {opposite.sum()} of "
        f"{len(opposite)} turn the two blobs opposite ways."
    )
    is_kept = torch.tensor([claim.verdict == REPRODUCED for claim in kept])
    preserved = Claim.measure("planar.preserved", "The share of planar clouds that last", is_kept)
    lost = f" They let the {' and the '.join(drifting)} drift." if drifting else ""
    return collect(
        study,
        *(claim.because(why) for claim in found),
        preserved.by_share()
        .as_own()
        .because(f"They keep {is_kept.sum()} of the {len(kept)}.{lost}"),
        Claim.measure("planar.circles_ours", "Both, by our cheaper recipe", ours)
        .by_share()
        .as_own(),
        *kept,
    )


@dataclass(frozen=True)
class Exponents:
    """Each model's exponent: the mean over its orbits that stay in bounds, or NaN if none does.

    Attributes:
        running: Renormalised every time unit, at horizons 1, 2, ..., shape ``(horizon, m)``.
        windowed: By the authors' estimator, shape ``(m,)``.
    """

    running: Tensor
    windowed: Tensor


def authors(study: Study, flows: FlowNetwork) -> Tensors:
    """The authors' estimate for some flows, stored a stack at a time. Our horizon has no part in it."""
    size, twins = study.settings.stack, _theirs(study)
    stacks = (flows.select(slice(first, first + size)) for first in range(0, len(flows), size))
    parts = [cached(chaos.authors_exponents, stack, twins) for stack in stacks]
    return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}


def _theirs(study: Study) -> TwinOrbits:
    return replace(study.settings.twins, horizon=TwinOrbits.horizon)


def over_draws(study: Study) -> Tensor:
    """The authors' estimate for a few flows on each draw of data and score, shape ``(draws, m)``."""
    own, system = study.settings, study.system("lorenz")
    found = cached(chaos.exponents_over_draws, system, _theirs(study), own.draw_models, own.draws)
    return found["exponent"]


def _over_draws_claim(study: Study) -> Claim:
    found = over_draws(study)
    positive, means = found > 0, found.where(found.isfinite(), torch.nan).nanmean(1)
    text = (
        "The share of learned Lorenz flows with a positive exponent, over draws of data and score"
    )
    claim = Claim.measure(
        "lorenz.over_draws", text, positive.double().mean(1), "lorenz.authors_estimator"
    )
    paper = Claim.measure("lorenz.authors_exponent", "", means).paper or 0
    return claim.by_whole_draws(positive).because(
        f"In {positive.all(1).sum()} of {len(found)} draws all {found.shape[1]} flows are positive, and "
        f"in {positive.any(1).sum()} at least one is. Of all {found.numel()} flows, {positive.sum()} are "
        f"positive and {found.isnan().sum()} have no bounded orbit. {(means >= paper).sum()} draws "
        f"reach the mean exponent of the authors' flows, {paper:g}."
    )


def _exponents(study: Study, groups: Sequence[tuple[System, FlowNetwork]]) -> Exponents:
    """All groups as one stack, since a step costs little more for many flows than for a few."""
    flows = FlowNetwork.from_state(*(each.state_dict() for _, each in groups))
    starts = [
        s.model.scaled(len(f) * chaos.ORBITS).view(len(f), chaos.ORBITS, -1) for s, f in groups
    ]
    twins = study.settings.twins
    running = cached(chaos.exponents, flows, torch.cat(starts), twins)["running"]
    return Exponents(running, torch.cat([authors(study, each)["exponent"] for _, each in groups]))


def lorenz_exponents(study: Study) -> tuple[Exponents, ...]:
    """Those of the learned Lorenz flows, of a few trained with the authors' optimiser too, of a few
    with less blur (at diffusion time ``SHARP_TAU``), and of a few by our cheaper recipe."""
    system = study.lorenz()
    others = system.varied(tau=SHARP_TAU), study.ours("lorenz")
    groups = [(system, study.ensemble()), (system, study.long_trained())]
    groups += [(other, study.flows(other)) for other in others]
    found, sizes = _exponents(study, groups), [len(flows) for _, flows in groups]
    return tuple(map(Exponents, found.running.split(sizes, 1), found.windowed.split(sizes)))


def true_exponent(study: Study) -> Tensor:
    """The running estimate for the true field, slowed to the speed of a learned flow."""
    data, twins = study.lorenz().model.data, study.settings.twins
    return cached(chaos.true_exponent, data, twins.horizon, twins.dt)["running"].mean(-1)  # type: ignore[arg-type]


def true_separation(study: Study) -> Tensor:
    """The mean distance between twin orbits of that slowed field, at each step of one window."""
    data, twins = study.lorenz().model.data, study.settings.twins
    assert isinstance(data, Lorenz)
    x, steps = data.points[: twins.pairs].double(), round(twins.window / twins.dt)
    apart = separation(chaos.slowed_truth(data), x, twins.dt, steps, study.rng("twins"), twins.gap)
    return apart.mean(-1)


def planar_exponents(study: Study) -> Exponents:
    """The same measurement on all learned planar flows, whose true exponents cannot be positive."""
    systems = [study.system(name) for name in PLANAR]
    return _exponents(study, [(system, study.flows(system)) for system in systems])


def floor(study: Study) -> float:
    """The largest final estimate for a planar flow: what the method reports without chaos."""
    return float(planar_exponents(study).running[-1].nan_to_num(0).max())


def chaos_claims(study: Study) -> dict[str, Claim]:
    """The paper's test, its control, and two stricter tests. A model with no estimate fails."""
    learned, long_trained, sharper, ours = lorenz_exponents(study)
    planar, finite = planar_exponents(study), learned.windowed[learned.windowed.isfinite()]
    above = learned.running[-1] > floor(study)
    steady = learned.running[-1] > learned.running[study.settings.twins.horizon // 10 - 1] / 2

    def exponent(name: str, statement: str, exponents: Exponents) -> Claim:
        final = exponents.running[-1]
        return Claim.measure(f"lorenz.{name}", statement, final[final.isfinite()])

    return collect(
        study,
        _over_draws_claim(study),
        Claim.measure(
            "lorenz.authors_estimator",
            "On the typical draw, learned Lorenz flows have a positive exponent by the authors' estimator",
            learned.windowed > 0,
        )
        .by_share()
        .because(
            f"{(finite > 0).sum()} of {len(learned.windowed)} flows are positive. In "
            f"{learned.windowed.isnan().sum()} there is no estimate, since all orbits escape. "
            f"All share one score; with ours, {(ours.windowed > 0).sum()} of {len(ours.windowed)} "
            f"are positive. With the authors' longer training of the flows, "
            f"{(long_trained.windowed > 0).sum()} of {len(long_trained.windowed)} are."
        ),
        Claim.measure(
            "lorenz.authors_exponent",
            "The size of that exponent, beside the mean in the authors' repository",
            finite,
        ),
        Claim.measure(
            "lorenz.positive",
            "The share of positive exponents by our cheaper recipe",
            ours.windowed > 0,
        )
        .by_share()
        .as_own(),
        Claim.measure(
            "lorenz.control",
            "Control: the share of planar flows that pass the same test",
            planar.windowed > 0,
        ),
        Claim.measure(
            "lorenz.chaotic",
            "The renormalised exponent of a learned Lorenz flow tops every planar flow's",
            above,
        )
        .by_share()
        .as_own(),
        Claim.measure(
            "lorenz.sustained",
            "That exponent also levels off, keeping half its value as the horizon grows tenfold",
            above & steady,
        )
        .by_share()
        .as_own()
        .because(
            f"Flows in the plane cannot be chaotic, yet {(planar.windowed > 0).double().mean():.0%} of "
            f"ours pass the same test. Followed for longer, {(above & steady).sum()} of {len(above)} "
            "Lorenz flows keep an exponent that levels off, as that of chaos does."
        ),
        exponent("exponent", "The renormalised exponent of the learned flows", learned),
        exponent("exponent_long_trained", "The same with the authors' optimiser", long_trained),
        exponent("exponent_sharper", "The same with less blur", sharper),
    )
