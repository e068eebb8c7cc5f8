"""Whether the learned Lorenz flows are chaotic, with planar flows as the control."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from eqflow_companion.experiments.claims import Claim, collect
from eqflow_companion.experiments.points import System
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.study import Study
from eqflow_core.data import PLANAR
from eqflow_core.files import digest
from eqflow_core.flow import FlowNetwork
from eqflow_core.metrics import lyapunov
from eqflow_core.runtime import Field

DT = 0.1
ORBITS = 2
BOUND = 4.0
SHARP_TAU = 0.1
_WINDOWS = 2
_CHECKED = 3  # time units, too few for rounding to matter
_STEPS_PER_UNIT = round(1 / DT)


@dataclass(frozen=True)
class Exponents:
    """Each model's exponent: the mean over its orbits that stay in bounds, or NaN if none does.

    Attributes:
        running: Renormalised every time unit, at horizons 1, 2, ..., shape ``(horizon, m)``.
        windowed: By the authors' estimator, shape ``(m,)``.
    """

    running: Tensor
    windowed: Tensor


def authors_estimate(field: Field, x: Tensor, window: int, rng: torch.Generator) -> Tensor:
    """From starts ``(m, pairs, d)``: over two windows, the growth of the mean distance of all pairs.

    The mean comes before the logarithm, so the pair that parts fastest decides it.
    """
    steps = window * _STEPS_PER_UNIT
    running = lyapunov(field, x, DT, _WINDOWS, steps, rng, bound=BOUND, label="exponents")
    total = running * window * torch.arange(1, _WINDOWS + 1).view(-1, 1, 1)
    stretch = total.diff(dim=0, prepend=torch.zeros_like(total[:1])).exp()
    return stretch.nanmean(-1).log().nanmean(0) / window


def renormalised(study: Study, flows: FlowNetwork, starts: Tensor, horizon: int) -> Tensor:
    """Each flow's running estimate. Frequent renormalisation lets a wider gap use float32."""
    rng = study.rng("gap")
    return lyapunov(flows, starts, DT, horizon, _STEPS_PER_UNIT, rng, 1e-3, BOUND).nanmean(-1)


def _exponents(study: Study, groups: Sequence[tuple[System, FlowNetwork]]) -> Exponents:
    """All groups as one stack, since a step costs little more for many flows than for a few."""
    settings, flows = study.settings, FlowNetwork.from_state(*(f.state_dict() for _, f in groups))

    starts = torch.cat([s.scaled(len(f) * ORBITS).view(len(f), ORBITS, -1) for s, f in groups])

    def sample(stored: Tensors) -> tuple[Tensor, Tensor]:
        return renormalised(study, flows, starts, _CHECKED), stored["running"][:_CHECKED]

    def measure() -> Tensors:
        rng, shape = study.rng("normal starts"), (settings.paper_pairs, starts.shape[-1])
        windowed = []
        for first in range(0, len(flows), settings.stack):  # few enough to stay in the cache
            precise = flows.select(slice(first, first + settings.stack)).double()
            x = torch.randn(len(precise), *shape, generator=rng).double()
            windowed.append(authors_estimate(precise, x, settings.paper_window, rng))
        running = renormalised(study, flows, starts, settings.horizon)
        return {"running": running, "windowed": torch.cat(windowed)}

    key = {
        "flows": digest(flows.state_dict()),
        "run": [settings.seed, settings.horizon, settings.paper_window, settings.paper_pairs],
    }
    stored = study.store.fetch("exponents", key, measure, version=2, ships=True, sample=sample)
    return Exponents(**stored)


def lorenz_exponents(study: Study) -> tuple[Exponents, ...]:
    """Those of the learned Lorenz flows, of a few trained with the authors' optimiser too, of a few
    with less blur (at diffusion time ``SHARP_TAU``), and of a few under our protocol."""
    system = System.of(study, "lorenz")
    sharper = replace(system, tau=SHARP_TAU)
    groups = (
        (system, system.ensemble()[0]),
        (system, system.long_trained()),
        (sharper, sharper.flows()),
        (system.ours, system.ours.flows()),
    )
    found, sizes = _exponents(study, groups), [len(flows) for _, flows in groups]
    return tuple(map(Exponents, found.running.split(sizes, 1), found.windowed.split(sizes)))


def true_exponent(study: Study) -> Tensor:
    """The running estimate for the true field, slowed to the speed of a learned flow."""
    system, settings = System.of(study, "lorenz"), study.settings
    truth, x = system.lorenz.truth, system.points

    def running(horizon: int) -> Tensor:
        speed, rng = float(truth(x).square().mean().sqrt()), study.rng("gap")
        return (
            lyapunov(truth, x[:ORBITS].double(), DT / speed, horizon, _STEPS_PER_UNIT, rng) / speed
        )

    return study.store.fetch(
        "true-exponent",
        {"seed": settings.seed, "points": len(x), "horizon": settings.horizon},
        lambda: {"running": running(settings.horizon)},
        version=2,
        ships=True,
        sample=lambda stored: (running(_CHECKED), stored["running"][:_CHECKED]),
    )["running"].mean(-1)


def planar_exponents(study: Study) -> Exponents:
    """The same measurement on all learned planar flows, whose true exponents cannot be positive."""
    systems = [System.of(study, name) for name in PLANAR]
    return _exponents(study, [(system, system.flows()) for system in systems])


def floor(study: Study) -> float:
    """The largest final estimate for a planar flow: what the method reports without chaos."""
    return float(planar_exponents(study).running[-1].nan_to_num(0).max())


def claims(study: Study) -> dict[str, Claim]:
    """The paper's test, its control, and two stricter tests. A model with no estimate fails."""
    learned, long_trained, sharper, ours = lorenz_exponents(study)
    planar, finite = planar_exponents(study), learned.windowed[learned.windowed.isfinite()]
    above = learned.running[-1] > floor(study)
    steady = learned.running[-1] > learned.running[study.settings.horizon // 10 - 1] / 2

    def exponent(name: str, statement: str, exponents: Exponents) -> Claim:
        final = exponents.running[-1]
        return Claim.measure(f"lorenz.{name}", statement, final[final.isfinite()])

    return collect(
        study,
        Claim.measure(
            "lorenz.authors_estimator",
            "Learned Lorenz flows have a positive exponent, by the authors' estimator",
            learned.windowed > 0,
        )
        .by_share()
        .because(
            f"{(finite > 0).sum()} of the {len(finite)} flows with an estimate are positive. In "
            f"{len(learned.windowed) - len(finite)} there is none, since all orbits escape or merge. "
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
            "The share of positive exponents under our protocol",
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
        .as_own(),
        exponent("exponent", "The renormalised exponent of the learned flows", learned),
        exponent("exponent_long_trained", "The same with the authors' optimiser", long_trained),
        exponent("exponent_sharper", "The same with less blur", sharper),
    )
