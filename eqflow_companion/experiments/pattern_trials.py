"""The protocol of Table 2: a short run of the SDE from each of many starts, against the truth."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import torch
from torch import Tensor

from eqflow_companion.experiments.heun_path import OPENING, heun_path, opening, summary
from eqflow_companion.experiments.pattern_scores import PatternScore
from eqflow_companion.experiments.patterns import Pattern
from eqflow_companion.store.results import Tensors
from eqflow_core.metrics import paired_cosine
from eqflow_core.runtime import Field, noise_like, progress
from eqflow_core.score import spectral_denoiser
from eqflow_core.score.images import IMAGE_ALPHA, IMAGE_LEVEL

DT = 0.01
KEEP = 0.9
TRUE_STEPS = 20
EVERY = 10  # SDE steps between frames
SIGNS = (1, -1)
LARGEST_ERROR = 0.03  # the standard error of a mean, at which no more starts are added
# The signs of gamma that each kind of dynamics is run with
KINDS = {"skew": SIGNS, "gaussian": SIGNS, "still": (0,), "random_k": (0,), "reweight": (0,)}
_GAUSSIAN_IMAGES = 32


@cache
def gaussian_denoiser(pattern: Pattern) -> Field:
    """The denoiser of a Gaussian with the pattern's power spectrum: a Wiener filter."""
    return spectral_denoiser(pattern.held_out(_GAUSSIAN_IMAGES), IMAGE_ALPHA)


def _redrawn(score: PatternScore, rng: torch.Generator) -> Field:
    """The output of the network with each tensor redrawn from a normal of its own mean and spread."""
    network, device = copy.deepcopy(score.denoiser.network), score.pattern.study.device
    for tensor in network.parameters():
        tensor.copy_(tensor.mean() + tensor.std() * noise_like(tensor, rng))
    return lambda x: network(x.to(device), torch.tensor(IMAGE_LEVEL, device=device)).to(x)


def path(score: PatternScore, kind: str, sign: int, index: int) -> Iterator[tuple[Tensor, Tensor]]:
    """The states from one start, and their denoised images. All kinds get the same noise."""
    pattern, sde = score.pattern, score.dynamics(sign)
    noise, draws = (pattern.study.rng(pattern.name, use, index) for use in ("table 2", "baseline"))
    if kind == "gaussian":
        sde = replace(sde, denoise=gaussian_denoiser(pattern))
    if kind == "random_k":
        matrix = torch.randn(2, 2, 1, 1, generator=draws)
        sde = replace(sde, kernel=matrix / matrix.norm())
    extra = _redrawn(score, draws) if kind == "reweight" else None
    return heun_path(sde, pattern.start(index), DT, noise, extra)


def memory(film: Tensor) -> Tensor:
    """For each frame of a film ``(t, 2, h, w)``, the correlation of v with its start."""
    v = film[:, 1] - film[:, 1].mean((-2, -1), keepdim=True)
    return paired_cosine(v, v[:1].expand_as(v))


def forwardness(pattern: Pattern, film: Tensor) -> Tensor:
    """The mean cosine between a film's motion and the true dynamics' at the same images."""
    late = film[len(film) // 5 :]  # after the first transient
    true_change = pattern.evolve(late[1:-1], TRUE_STEPS) - late[1:-1]
    return paired_cosine(late[2:] - late[:-2], true_change).mean()


def _trial(score: PatternScore, kind: str, sign: int, index: int) -> Tensors:
    pattern, states = score.pattern, path(score, kind, sign, index)
    average = seen = start = next(states)[0]
    frames, result = [start], {}
    for step in range(1, pattern.study.settings.table_steps + 1):
        state, denoised = next(states)
        average, seen = state.lerp(average, KEEP), denoised.lerp(seen, KEEP)
        if step == OPENING:
            result["opening"] = summary(state)
        if step % EVERY == 0:
            frames.append(seen)
    film, true_change = torch.cat(frames), pattern.evolve(start, TRUE_STEPS) - start
    return result | {
        "cosine": paired_cosine(average - start, true_change)[0],
        "forwardness": forwardness(pattern, film),
        "memory": memory(film),
    }


def trials(score: PatternScore, kind: str) -> Tensors:
    """The ``cosine`` with the true change, the ``forwardness`` and the ``memory`` of each run.

    Each has a row for each start, and a column for each sign of the kind, one of ``KINDS``.
    Controls get half the profile's starts. Either way, more are added while the mean is uncertain.
    """
    study, settings = score.pattern.study, score.pattern.study.settings
    is_control = score.replica > 0 or kind in ("still", "gaussian")
    fewest = max(2, settings.starts // 2) if is_control else settings.starts
    most = fewest if is_control else settings.most_starts
    name = f"{score.network}-{score.pattern.name}-{kind}"
    key = score.key | {"steps": settings.table_steps}

    def one_start(index: int) -> Tensors:
        runs = [_trial(score, kind, sign, index) for sign in KINDS[kind]]
        return {part: torch.stack([run[part] for run in runs]) for part in runs[0]}

    def measure() -> Tensors:
        rows: list[Tensors] = []
        for index in progress(most, f"{score.pattern.name} against the truth"):
            run = partial(one_start, index)
            rows.append(study.store.fetch(f"trial-{name}", key | {"start": index}, run, version=1))
            best = torch.stack([row["cosine"].abs().max() for row in rows])
            if len(rows) >= fewest and best.std() / len(rows) ** 0.5 < LARGEST_ERROR:
                break
        return {part: torch.stack([row[part] for row in rows]) for part in rows[0]}

    def sample(stored: Tensors) -> tuple[Tensor, Tensor]:
        first = kind, KINDS[kind][0], 0
        if score.network == "unet":  # its whole run would take too long
            return opening(path(replace(score, compiled=False), *first)), stored["opening"][0, 0]
        fresh, parts = _trial(score, *first), ("cosine", "forwardness")
        return torch.stack([fresh[p] for p in parts]), torch.stack([stored[p][0, 0] for p in parts])

    whole = key | {"starts": [fewest, most]}
    return study.store.fetch(f"trials-{name}", whole, measure, version=1, ships=True, sample=sample)
