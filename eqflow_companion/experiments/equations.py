"""Equations recovered from snapshots of known systems. The truth only scores them."""

from pathlib import Path

import pandas as pd
import torch
from torch import Tensor

from eqflow_companion.experiments.attractors import ATTRACTORS, measured
from eqflow_companion.experiments.claims import Claim, collect
from eqflow_companion.experiments.patterns import Pattern
from eqflow_companion.experiments.points import Given
from eqflow_companion.experiments.tracked import fidelity
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.study import Study
from eqflow_core.data import PRESETS, died_out
from eqflow_core.metrics import similarity
from eqflow_core.runtime import derive_seed, progress
from eqflow_fit.fitting import quiet_fit
from eqflow_fit.methods.equations.images import local_field, local_labels, recover_local

BENCHMARK = Path(__file__).with_name("attractors.csv")  # written by benchmarks/attractors.py
NOISE = 0.02
VERSION = 5  # of the methods; raise it when a change to them changes a result
_HELD_OUT, _CHECKED = 32, 4  # images


def observed(
    study: Study, name: str, repeat: int = 0, count: int | None = None, noise: float = NOISE
) -> tuple[Tensor, Tensor]:
    """Noisy snapshots of an attractor, and the true states behind them."""
    seed = derive_seed(study.settings.seed, "attractor", repeat)
    run = study.settings.snapshots, seed

    def simulate() -> Tensors:
        return {"states": ATTRACTORS[name].snapshots(*run)}

    stored = study.store.fetch(f"snapshots-{name}", {"run": run}, simulate, version=1)
    states = stored["states"][:count]
    return measured(states, noise, seed), states


def trials(
    study: Study, name: str, count: int | None = None, noise: float = NOISE, *terms: str
) -> Tensors:
    """For each data set, the ``equations`` fit's cosine, direction, size and own verdict."""
    settings, count = study.settings, count or study.settings.snapshots

    def one(repeat: int) -> list[float]:
        x, states = observed(study, name, repeat, count, noise)
        flow = quiet_fit(x, "equations", settings.seed + repeat, terms=terms, progress=False)
        summary, found, truth = flow.summary, flow(states), ATTRACTORS[name].field(states)
        return [
            float(fidelity(states, found[None], truth)),
            float((found * truth / states.var(0)).sum() > 0),
            sum(len(equation["terms"]) for equation in summary["equations"]),
            summary["evidence"]["degree"],
            flow.determined,
        ]

    def compute() -> Tensors:
        rows = [one(repeat) for repeat in progress(settings.repeats, f"{name} equations")]
        names = ("cosine", "forwards", "terms", "degree", "determined")
        return dict(zip(names, torch.tensor(rows).T, strict=True))

    def sample(stored: Tensors) -> tuple[Tensor, Tensor]:
        return torch.tensor(one(0)[0]), stored["cosine"][0]

    key = {"case": [count, noise, terms], "data": [settings.seed, settings.snapshots]}
    key |= {"repeats": [settings.repeats]}
    checked = sample if (name, count, noise) == ("lorenz", settings.snapshots, NOISE) else None
    return study.store.fetch(
        f"equations-{name}", key, compute, version=VERSION, ships=True, sample=checked
    )


def papers_method(study: Study, name: str) -> Tensor:
    """The cosines of a few flows of Algorithm 1, on the first data set."""
    x, states = observed(study, name)
    system = Given(study, f"noisy-{name}", study.settings.seed, study.settings.tau, snapshots=x)
    return fidelity(states, system.velocities(states), ATTRACTORS[name].field(states))


def reaction(pattern: Pattern) -> Tensors:
    """Equations for a Turing pattern, on the clock where u is eaten at the rate u v²."""
    settings, labels = pattern.study.settings, local_labels("uv")

    def cosine(table: Tensor, images: Tensor) -> Tensor:
        held = (images.double() + 1) / 2
        return similarity(
            local_field(table, held)[None], PRESETS[pattern.name].velocity(held)[None]
        )[0, 0]

    def sample(stored: Tensors) -> tuple[Tensor, Tensor]:
        return cosine(stored["value"], pattern.held_out(_CHECKED)), stored["checked"]

    def compute() -> Tensors:
        images = (pattern.simulate(settings.equation_runs, "equations") + 1) / 2
        fit = recover_local(images[~died_out(images)], settings.seed, f"{pattern.name} equations")
        evidence = dict(vars(fit))
        found = evidence.pop("coefficients")
        found = found.times(-1 / (float(found.value[0, labels.index("u*v^2")]) or -1))
        for name, count in (("cosine", _HELD_OUT), ("checked", _CHECKED)):
            evidence[name] = float(cosine(found.value, pattern.held_out(count)))
        return vars(found) | {name: torch.tensor(value) for name, value in evidence.items()}

    key = pattern.data_key | {"runs": [settings.equation_runs, _HELD_OUT]}
    name, checked = f"reaction-{pattern.name}", sample if pattern.name == "waves" else None
    return pattern.study.store.fetch(
        name, key, compute, version=VERSION, ships=True, sample=checked
    )


def feed_and_kill(table: Tensor) -> tuple[float, float]:
    """F is the constant in the rate of u, and F + k the decay of v."""
    labels = local_labels("uv")
    feed = float(table[0, labels.index("1")])
    return feed, -float(table[1, labels.index("v")]) - feed


def hard_cases(study: Study) -> pd.DataFrame:
    """What ``auto`` makes of snapshots that break its assumptions."""
    settings, rng = study.settings, study.rng("hard cases")
    count, lorenz = max(settings.curve_sizes), ATTRACTORS["lorenz"].field
    x, states = observed(study, "lorenz")
    blob = torch.randn(count, 3, generator=rng).double()
    ring = blob[:, :2] / blob[:, :2].norm(dim=1, keepdim=True) * (1 + 0.15 * blob[:, 2:])
    shear = (0.15 * blob[:, 2:]) * ring.flip(1) * torch.tensor([-1, 1])
    gated = torch.rand(len(x), generator=rng) < torch.where(states[:, 0] > 0, 0.5, 0.1)
    cases = {
        "A Gaussian blob that spins": (blob, blob.roll(1, 1) - blob.roll(-1, 1)),
        "Lorenz, 200 snapshots": (x[:200], lorenz(states[:200])),
        "Lorenz, with Y unmeasured": (x[:count, ::2], lorenz(states[:count])[:, ::2]),
        "Lorenz, one wing sampled five times as often": (x[gated], lorenz(states[gated])),
        "A ring whose inner and outer halves turn opposite ways": (ring, shear),
    }

    def one(points: Tensor, truth: Tensor) -> list[float]:
        flow = quiet_fit(points, "auto", settings.seed)
        cosine = float(fidelity(points, flow(points)[None], truth))
        return [flow.method == "equations", flow.determined, cosine]

    def compute() -> Tensors:
        return {"rows": torch.tensor([one(*case) for case in cases.values()])}

    def sample(stored: Tensors) -> tuple[Tensor, Tensor]:
        return torch.tensor(one(ring, shear)[:2]), stored["rows"][-1, :2]

    key = {"data": [settings.seed, settings.snapshots, count], "cases": list(cases)}
    rows = study.store.fetch(
        "hard-cases", key, compute, version=VERSION, ships=True, sample=sample
    )["rows"]
    return pd.DataFrame(rows.numpy(), list(cases), ["equations", "determined", "cosine"])


def claims(study: Study) -> dict[str, Claim]:
    """The cosine with the true field, for each attractor and each pattern."""
    cosines = {name: (a.title, trials(study, name)["cosine"]) for name, a in ATTRACTORS.items()}
    for pattern in Pattern.all(study):
        cosines[pattern.name] = f"Gray-Scott {pattern.name}", reaction(pattern)["cosine"]
    return collect(
        study,
        *(
            Claim.measure(f"equations.{name}", f"Recovered equations match {title}", values)
            for name, (title, values) in cosines.items()
        ),
    )
