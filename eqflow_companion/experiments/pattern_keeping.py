"""Whether long runs on the compact networks keep the distribution of a pattern."""

import torch
from torch import Tensor

from eqflow_companion.experiments.claims import Claim, collect
from eqflow_companion.experiments.heun_path import summary
from eqflow_companion.experiments.pattern_fidelity import better_sign
from eqflow_companion.experiments.pattern_scores import PatternScore
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.study import Study
from eqflow_core.dynamics import record
from eqflow_core.metrics import power_spectrum, quantiles
from eqflow_core.runtime import Field

DT = 0.03
RUNS = 2
EDGES = torch.linspace(0, 0.6, 41)  # of the histogram of v
_FRAMES = 10
_IMAGES = 32


def _statistics(name: str, images: Tensor) -> Tensors:
    v = (images[:, 1] + 1) / 2
    return {
        f"{name}.histogram": v.flatten().histogram(EDGES, density=True).hist,
        f"{name}.quantiles": quantiles(v),
        f"{name}.spectrum": power_spectrum(v),
    }


def step_of(score: PatternScore) -> Field:
    """The step of a long run, which calls the network once."""
    rng = score.pattern.study.rng(score.pattern.name, "long")
    return score.dynamics(better_sign(score)).exponential(DT, rng)


def long_run(score: PatternScore) -> Tensors:
    """The ``last`` v, and statistics of denoised states from the second half of long runs (``run``)
    and, to compare like with like, of held-out images after noising and denoising (``data``)."""
    pattern = score.pattern
    steps = pattern.study.settings.long_steps

    def measure() -> Tensors:
        starts = torch.cat([pattern.start(index) for index in range(RUNS)])
        every, label = steps // (2 * _FRAMES), f"{pattern.name} long run"
        late = record(step_of(score), starts, steps, every, label)[-_FRAMES:]
        run = score.denoise(late.flatten(0, 1))
        data = score.denoise(pattern.noised(pattern.held_out(_IMAGES)))
        shown = {"last": ((run[-1, 1] + 1) / 2).half(), "opening": summary(step_of(score)(starts))}
        return shown | _statistics("run", run) | _statistics("data", data)

    def sample(stored: Tensors) -> tuple[Tensor, Tensor]:
        return summary(step_of(score)(pattern.start(0))), stored["opening"]

    key, name = score.key | {"run": [better_sign(score), steps]}, f"long-run-{pattern.name}"
    return pattern.study.store.fetch(name, key, measure, version=2, ships=True, sample=sample)


def long_runs(study: Study) -> dict[str, Tensors]:
    """One for each pattern."""
    return {name: long_run(score) for name, score in PatternScore.all(study, "compact").items()}


def _histogram_gap(a: Tensor, b: Tensor) -> Tensor:
    return (a - b).abs().mean()


def _spectrum_gap(a: Tensor, b: Tensor) -> Tensor:
    return (a / b)[: len(a) // 2].log10().abs().mean()


def claims(study: Study) -> dict[str, Claim]:
    """Each long run's distance from its own data, against that of the other three patterns."""
    runs, found = long_runs(study), []
    gaps = {
        "histogram": (_histogram_gap, "quantiles", "the histogram of V (earth mover's distance)"),
        "spectrum": (_spectrum_gap, "spectrum", "the power spectrum of V (mean gap in decades)"),
    }
    for kind, (gap, part, words) in gaps.items():
        data = {name: run[f"data.{part}"] for name, run in runs.items()}
        for name, own in data.items():
            others = [float(gap(data[other], own)) for other in runs if other != name]
            text, error = f"Long runs on {name} keep {words}", gap(runs[name][f"run.{part}"], own)
            found.append(Claim.measure(f"turing.{kind}.{name}", text, error).by_control(*others))
    return collect(study, *(claim.as_own() for claim in found))
