"""What the recovered dynamics do to a pattern over time (Figure 3)."""

from functools import partial

import torch
from torch import Tensor

from eqflow_companion.experiments.claims import Claim, collect
from eqflow_companion.experiments.pattern_fidelity import DT, KEEP, TRUE_STEPS, better_sign
from eqflow_companion.experiments.patterns import Pattern
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.study import Study
from eqflow_core.dynamics import record
from eqflow_core.metrics import paired_cosine, power_spectrum, quantiles

EVERY = 10  # SDE steps between frames
TRUE_EVERY = 2  # the Gray-Scott steps that Figure 3 sets beside them
FIGURE_FRAME = 25
MOVIES = 4
LONG_DT = 0.03
LONG_RUNS = 2
SAME_PATTERN = 0.8
_LONG_FRAMES = 10


def _film(pattern: Pattern, sign: int) -> Tensor:
    """The moving average of the denoised state, shape ``(frames, starts, 2, h, w)``."""
    x = pattern.starts[:MOVIES]
    average, frames = x.clone(), [x]
    denoised: list[Tensor] = []

    def denoise(state: Tensor) -> Tensor:
        denoised.append(pattern.denoise(state))
        return denoised[-1]

    rng, stepping = pattern.study.rng(pattern.name, "film"), pattern.study.settings.stepping
    advance = pattern.dynamics(sign, denoise).step(stepping, DT, rng)

    def step(state: Tensor) -> Tensor:
        denoised.clear()
        state = advance(state)
        average.lerp_(denoised[0], 1 - KEEP)  # the step's first call also feeds the average
        return state

    for _ in range(pattern.study.settings.movie_steps // EVERY):
        x = record(step, x, EVERY, EVERY)[-1]
        frames.append(average.clone())
    return torch.stack(frames)


def _true_film(pattern: Pattern, frames: int) -> Tensor:
    return record(partial(pattern.evolve, steps=TRUE_EVERY), pattern.starts[:MOVIES], frames - 1)


def _memory(film: Tensor) -> Tensor:
    """The correlation of v with its start, shape ``(frames, starts)``."""
    v = film[:, :, 1] - film[:, :, 1].mean((-2, -1), keepdim=True)
    return torch.stack([paired_cosine(frame, v[0]) for frame in v])


def _forwardness(pattern: Pattern, film: Tensor) -> Tensor:
    """For each start, the mean cosine between the film's motion and the true dynamics' there.

    The motion is a centred difference, so a film that is as likely backwards averages zero.
    """
    middles = range(max(1, len(film) // 5), len(film) - 1, 2)  # after the first transient
    return torch.stack(
        [
            paired_cosine(film[t + 1] - film[t - 1], pattern.evolve(film[t], TRUE_STEPS) - film[t])
            for t in middles
        ]
    ).mean(0)


def films(pattern: Pattern) -> Tensors:
    """For ``truth``, ``recovered``, ``reversed`` (the other sign) and ``still`` (γ = 0): the first
    start's film, and under ``<kind>.memory`` and ``<kind>.forwardness`` the measurements of all."""
    sign = better_sign(pattern)

    def measure() -> Tensors:
        signs = {"recovered": sign, "reversed": -sign, "still": 0}
        made = {kind: _film(pattern, each) for kind, each in signs.items()}
        made["truth"] = _true_film(pattern, len(made["still"]))
        result = {kind: film[:, 0].half() for kind, film in made.items()}
        result |= {f"{kind}.memory": _memory(film) for kind, film in made.items()}
        return result | {f"{k}.forwardness": _forwardness(pattern, f) for k, f in made.items()}

    settings = pattern.study.settings
    key = pattern.key | {"run": [sign, settings.movie_steps, settings.stepping]}
    stored = pattern.study.store.fetch(f"films-{pattern.name}", key, measure, version=2)
    return {name: value.float() for name, value in stored.items()}


def figure_frame(study: Study) -> int:
    """The frame that Figure 3 shows."""
    return min(FIGURE_FRAME, study.settings.movie_steps // EVERY)


def long_run(pattern: Pattern) -> Tensors:
    """Denoised states from the second half of long runs (``run``), and to compare like with like,
    the held-out images after noising and denoising (``data``)."""
    sign, steps = better_sign(pattern), pattern.study.settings.long_steps

    def measure() -> Tensors:
        step = pattern.dynamics(sign).exponential(LONG_DT, pattern.study.rng(pattern.name, "long"))
        every, label = steps // (2 * _LONG_FRAMES), f"{pattern.name} long run"
        late = record(step, pattern.starts[:LONG_RUNS], steps, every, label)[-_LONG_FRAMES:]
        sets = {"run": late.flatten(0, 1), "data": pattern.noised(pattern.held_out)}
        return {name: pattern.denoise(images) for name, images in sets.items()}

    key = pattern.key | {"run": [sign, steps]}
    return pattern.study.store.fetch(f"long-run-{pattern.name}", key, measure, version=1)


def _histogram_gap(a: Tensor, b: Tensor) -> Tensor:
    return (quantiles(a[:, 1]) - quantiles(b[:, 1])).abs().mean() / 2  # in units of v


def _spectrum_gap(a: Tensor, b: Tensor) -> Tensor:
    first, second = (power_spectrum(x[:, 1])[: x.shape[-1] // 4] for x in (a, b))
    return (first / second).log10().abs().mean()


def motion_claims(study: Study) -> dict[str, Claim]:
    """The paper's statements about Figure 3, for each start."""
    statements = {
        "life": "Solitons move",
        "waves": "Waves propagate",
        "spirals": "Spirals propagate",
    }
    found = []
    for name, statement in statements.items():
        film = films(Pattern(study, name))
        forwards = film["recovered.forwardness"] > film["still.forwardness"].abs().max()
        text = f"{statement} the true way, more than in any run with γ = 0"
        found.append(Claim.measure(f"turing.moves.{name}", text, forwards))
    memory = films(Pattern(study, "maze"))["recovered.memory"][figure_frame(study)]
    text = f"The maze stays: in Figure 3 its correlation with the start is above {SAME_PATTERN}"
    found.append(Claim.measure("turing.stays.maze", text, memory > SAME_PATTERN))
    return collect(study, *(claim.by_share() for claim in found))


def preservation_claims(study: Study) -> dict[str, Claim]:
    """Each long run's distance from its own data, against that of the other three patterns."""
    runs = {pattern.name: long_run(pattern) for pattern in Pattern.all(study)}
    gaps = {
        "histogram": (_histogram_gap, "the histogram of v (earth mover's distance)"),
        "spectrum": (_spectrum_gap, "the power spectrum of v (mean gap in decades)"),
    }
    found = []
    for kind, (gap, words) in gaps.items():
        for name, own in runs.items():
            others = [float(gap(runs[n]["data"], own["data"])) for n in runs if n != name]
            text = f"Long runs on {name} keep {words}"
            claim = Claim.measure(f"turing.{kind}.{name}", text, gap(own["run"], own["data"]))
            found.append(claim.by_control(*others))
    return collect(study, *found)


def claims(study: Study) -> dict[str, Claim]:
    """All claims of Section 3."""
    return motion_claims(study) | preservation_claims(study)
