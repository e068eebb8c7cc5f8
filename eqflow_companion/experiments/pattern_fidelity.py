"""How well the training-free dynamics predict the true change of a pattern (Table 2)."""

import copy

import torch
from scipy.stats import ttest_rel
from torch import Tensor

from eqflow_companion.experiments.claims import Claim, collect
from eqflow_companion.experiments.patterns import Pattern
from eqflow_companion.experiments.wording import title
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.study import Study
from eqflow_core._runtime import Field, noise_like, progress
from eqflow_core.dynamics import moving_average
from eqflow_core.dynamics.sde import heun
from eqflow_core.metrics import paired_cosine
from eqflow_core.score import spectral_denoiser
from eqflow_core.score.images import IMAGE_ALPHA, IMAGE_LEVEL

DT = 0.01
KEEP = 0.9
TRUE_STEPS = 20
SIGNS = (1, -1)
ROWS = ("training_free", "random_k", "reweight")


def _cosines(pattern: Pattern, drift: Field, draw: int = 0) -> Tensor:
    """The paper's protocol at each start: the averaged SDE state's change, against the true one."""
    settings, starts = pattern.study.settings, pattern.starts
    step = heun(drift, settings.image_eta, DT, pattern.study.rng(pattern.name, "table 2", draw))
    recovered = moving_average(step, starts, settings.table_steps, KEEP) - starts
    return paired_cosine(recovered, pattern.evolve(starts, TRUE_STEPS) - starts)


def _random_k(pattern: Pattern, rng: torch.Generator) -> Field:
    """The drift with a general 2×2 K of unit norm in place of the skew one, one for each start."""
    draws = torch.randn(len(pattern.starts), 2, 2, generator=rng)
    matrices = draws / torch.linalg.matrix_norm(draws, keepdim=True)
    dynamics = pattern.dynamics(0)
    matrices += dynamics.eta * torch.eye(2)
    return lambda x: (matrices @ dynamics.score(x).flatten(2)).view(x.shape)


def _reweight(pattern: Pattern, rng: torch.Generator) -> Field:
    """The Langevin drift plus the output of a network with redrawn weights, one for each start."""
    networks = [copy.deepcopy(pattern.denoiser.network) for _ in pattern.starts]
    for network in networks:
        for tensor in network.parameters():
            tensor.copy_(tensor.mean() + tensor.std() * noise_like(tensor, rng))
    langevin, device = pattern.dynamics(0).drift, pattern.study.device
    level = torch.tensor(IMAGE_LEVEL, device=device)

    def drift(x: Tensor) -> Tensor:
        pairs = zip(networks, x.to(device).split(1), strict=True)
        return torch.cat([network(image, level) for network, image in pairs]).to(x) + langevin(x)

    return drift


def cosines(pattern: Pattern) -> Tensors:
    """Signed cosines with the true change. The last axis of each entry runs over the starts.

    ``skew`` and ``gaussian`` have a row for each of ``SIGNS``, the second with a Gaussian score.
    ``random_k`` and ``reweight`` have a row for each draw. ``still`` is γ = 0.
    """
    study, settings = pattern.study, pattern.study.settings

    def measure() -> Tensors:
        gaussian = spectral_denoiser(pattern.held_out[settings.starts :], IMAGE_ALPHA)
        rng, draws = study.rng(pattern.name, "baselines"), range(1, settings.baseline_draws + 1)
        runs: list[tuple[str, Field, int]] = [("still", pattern.dynamics(0).drift, 0)]
        runs += [("skew", pattern.dynamics(sign).drift, 0) for sign in SIGNS]
        runs += [("gaussian", pattern.dynamics(sign, gaussian).drift, 0) for sign in SIGNS]
        runs += [("random_k", _random_k(pattern, rng), draw) for draw in draws]
        runs += [("reweight", _reweight(pattern, rng), draw) for draw in draws]
        rows: dict[str, list[Tensor]] = {}
        for index in progress(len(runs), f"{pattern.name} against the truth"):
            kind, drift, draw = runs[index]
            rows.setdefault(kind, []).append(_cosines(pattern, drift, draw))
        return {kind: torch.stack(values) for kind, values in rows.items()}

    key = pattern.key | {"protocol": [settings.table_steps, settings.baseline_draws]}
    return study.store.fetch(f"table2-{pattern.name}", key, measure, version=1)


def better_sign(pattern: Pattern) -> int:
    """The sign of γ that agrees better with the truth. The paper chooses it this way too."""
    return SIGNS[int(cosines(pattern)["skew"].mean(1).argmax())]


def similarities(pattern: Pattern) -> Tensors:
    """Absolute cosines. Where γ has a sign, each start keeps the better one, as in the paper."""
    size = {kind: values.abs() for kind, values in cosines(pattern).items()}
    return {
        "training_free": size["skew"].amax(0),
        "random_k": size["random_k"].flatten(),
        "reweight": size["reweight"].flatten(),
        "still": size["still"].flatten(),
        "gaussian": size["gaussian"].amax(0),
    }


def table_2(study: Study) -> dict[str, Claim]:
    """The training-free method and both baselines, on every pattern."""
    values = {pattern.name: similarities(pattern) for pattern in Pattern.all(study)}
    cells = (
        Claim.measure(f"table2.{row}.{name}", f"Table 2: {title(row)} on {name}", values[name][row])
        for row in ROWS
        for name in values
    )
    return collect(study, *(cell.by_value() for cell in cells))


def checks(study: Study) -> dict[str, Claim]:
    """Whether the method beats the baselines, and how much the sign of γ matters."""
    patterns = Pattern.all(study)
    means = torch.tensor([[similarities(p)[row].mean() for row in ROWS] for p in patterns])
    beats = Claim.measure(
        "turing.beats_baselines",
        "The training-free method beats both baselines, by pattern",
        means[:, 0] > means[:, 1:].amax(1),
    )
    directions = (
        Claim.measure(
            f"turing.direction.{pattern.name}",
            f"On {pattern.name}: the signed cosine with γ < 0 minus that with γ > 0",
            cosines(pattern)["skew"].diff(dim=0),
        )
        for pattern in patterns
    )
    return collect(study, beats.by_share(), *directions)


def differ(a: Tensor, b: Tensor) -> bool:
    """Whether two measurements of the same starts differ, by a paired t-test at the 5% level."""
    return bool(ttest_rel(a.numpy(), b.numpy()).pvalue < 0.05)
