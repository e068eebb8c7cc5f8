"""Beyond the paper: what ``fit`` recovers from systems whose dynamics are known. The truth only scores."""

from collections.abc import Iterable
from dataclasses import replace

import torch
from torch import Tensor

from eqflow_companion.protocols.images import Pattern
from eqflow_companion.protocols.snapshots import Measured, Observed
from eqflow_companion.protocols.tracked import fidelity
from eqflow_companion.store.experiment import Comparison, experiment, stacked
from eqflow_companion.store.results import Tensors
from eqflow_core.data import died_out
from eqflow_core.data.attractors import ATTRACTORS
from eqflow_core.metrics import similarity
from eqflow_core.runtime import generator
from eqflow_fit.fitting import quiet_fit
from eqflow_fit.methods.equations.images import local_field, local_labels, recover_local

_VERSION = 7  # of the methods for tables; raise it when a change to them changes a result
_CHECKED = 4  # images


@experiment("equations-{data.attractor}", version=_VERSION, rows="repeats")
def equation_fits(
    data: Observed, repeats: int | Iterable[int], terms: tuple[str, ...] = ()
) -> Tensors:
    """For each data set, the ``equations`` fit's cosine, direction, size and own verdict."""

    def row(repeat: int) -> Tensors:
        sample = replace(data, repeat=data.repeat + repeat)
        flow = quiet_fit(sample.rows, "equations", data.seed + repeat, terms=terms, progress=False)
        found, truth = flow(sample.states), ATTRACTORS[data.attractor].field(sample.states)
        values = {
            "cosine": fidelity(sample.states, found[None], truth),
            "forwards": (found * truth / sample.states.var(0)).sum() > 0,
            "terms": sum(len(equation["terms"]) for equation in flow.summary["equations"]),
            "degree": flow.summary["evidence"]["degree"],
            "determined": flow.determined,
        }
        return {name: torch.tensor(float(value)) for name, value in values.items()}

    return stacked(row, repeats)


@equation_fits.spot_check
def _first_fit(stored: Tensors, data: Observed, terms: tuple[str, ...]) -> Comparison | None:
    if data != Observed("lorenz", data.count, seed=data.seed):
        return None
    return lambda: (equation_fits(data, 1, terms)["cosine"], stored["cosine"][:1])


def _reaction_cosine(pattern: Pattern, table: Tensor, images: int) -> Tensor:
    held = (pattern.held_out(images).double() + 1) / 2
    return similarity(local_field(table, held)[None], pattern.system.velocity(held)[None])[0, 0]


@experiment("reaction-{pattern.name}", version=5)
def reaction(pattern: Pattern, runs: int, held_out: int = 32) -> Tensors:
    """Equations for a Turing pattern, on the clock where u is eaten at the rate u v²."""
    images, label = (pattern.simulate(runs, "equations") + 1) / 2, f"{pattern.name} equations"
    evidence = dict(vars(recover_local(images[~died_out(images)], pattern.simulation.seed, label)))
    found = evidence.pop("coefficients")
    found = found.times(-1 / (float(found.value[0, local_labels("uv").index("u*v^2")]) or -1))
    for name, count in (("cosine", held_out), ("checked", _CHECKED)):
        evidence[name] = float(_reaction_cosine(pattern, found.value, count))
    return vars(found) | {name: torch.tensor(value) for name, value in evidence.items()}


@reaction.spot_check
def _few_images(stored: Tensors, pattern: Pattern, runs: int, held_out: int) -> Comparison | None:
    if pattern.name != "waves":
        return None
    return lambda: (_reaction_cosine(pattern, stored["value"], _CHECKED), stored["checked"])


def broken_assumptions(lorenz: Observed, count: int) -> dict[str, tuple[Tensor, Tensor]]:
    """Snapshots that break an assumption of ``fit``, with their true velocities."""
    rng, field = generator(lorenz.seed, "hard cases"), ATTRACTORS["lorenz"].field
    x, states = lorenz.rows, lorenz.states
    blob = torch.randn(count, 3, generator=rng).double()
    ring = blob[:, :2] / blob[:, :2].norm(dim=1, keepdim=True) * (1 + 0.15 * blob[:, 2:])
    shear = (0.15 * blob[:, 2:]) * ring.flip(1) * torch.tensor([-1, 1])
    gated = torch.rand(len(x), generator=rng) < torch.where(states[:, 0] > 0, 0.5, 0.1)
    return {
        "A Gaussian blob that spins": (blob, blob.roll(1, 1) - blob.roll(-1, 1)),
        "Lorenz, 200 snapshots": (x[:200], field(states[:200])),
        "Lorenz, with Y unmeasured": (x[:count, ::2], field(states[:count])[:, ::2]),
        "Lorenz, one wing sampled five times as often": (x[gated], field(states[gated])),
        "A ring whose inner and outer halves turn opposite ways": (ring, shear),
    }


def _judged(points: Tensor, truth: Tensor, seed: int) -> list[float]:
    flow = quiet_fit(points, "auto", seed)
    cosine = float(fidelity(points, flow(points)[None], truth))
    return [flow.method == "equations", flow.determined, cosine]


@experiment("hard-cases", version=_VERSION)
def hard_cases(lorenz: Observed, count: int) -> Tensors:
    """For the :func:`broken_assumptions`, whether ``auto`` takes equations, its verdict and its cosine."""
    cases = broken_assumptions(lorenz, count).values()
    return {"rows": torch.tensor([_judged(*case, lorenz.seed) for case in cases])}


@hard_cases.spot_check
def _last_case(stored: Tensors, lorenz: Observed, count: int) -> Comparison:
    *_, last = broken_assumptions(lorenz, count).values()
    return lambda: (torch.tensor(_judged(*last, lorenz.seed)[:2]), stored["rows"][-1, :2])


@experiment("fits-{data.name}", version=_VERSION, rows="seeds")
def default_fits(data: Measured, seeds: int | Iterable[int]) -> Tensors:
    """The velocities ``v`` that ``fit`` gives at the rows, for each seed."""
    x = data.rows
    return stacked(lambda n: {"v": quiet_fit(x, "auto", data.seed + n)(x).float()}, seeds)


@default_fits.spot_check
def _first_seed(stored: Tensors, data: Measured) -> Comparison:
    return lambda: (similarity(default_fits(data, 1)["v"], stored["v"][:1]), torch.tensor(1))
