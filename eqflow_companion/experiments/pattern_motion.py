"""What the recovered dynamics do to a pattern over time (Figure 3)."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from eqflow_companion.experiments.claims import Claim, collect
from eqflow_companion.experiments.heun_path import OPENING, heun_path, opening, summary
from eqflow_companion.experiments.main_claims import REPRODUCED
from eqflow_companion.experiments.pattern_fidelity import better_sign, prefix
from eqflow_companion.experiments.pattern_scores import PatternScore, networks
from eqflow_companion.experiments.pattern_trials import DT, EVERY, KEEP, SIGNS, trials
from eqflow_companion.experiments.wording import title
from eqflow_companion.store import films as packed
from eqflow_companion.store.results import Tensors
from eqflow_companion.store.study import Study
from eqflow_core.dynamics import record
from eqflow_core.runtime import progress

TRUE_EVERY = 2  # the Gray-Scott steps that Figure 3 sets beside one frame
FIGURE_FRAME = 25
SAME_PATTERN = 0.8
MOVING = {"life": "solitons", "waves": "waves", "spirals": "spirals"}


def _path(score: PatternScore, sign: int) -> Iterator[tuple[Tensor, Tensor]]:
    pattern = score.pattern
    start, rng = pattern.noised(pattern.start(0)), pattern.study.rng(pattern.name, "film")
    return heun_path(score.dynamics(sign), start, DT, rng)


def film(score: PatternScore, sign: int, steps: int) -> Tensors:
    """The authors' protocol: from a noised start, ``frames`` of the denoised states' average."""
    pattern = score.pattern
    states, average = _path(score, sign), pattern.start(0)
    frames, result = [], {}
    for step in progress(steps + 1, f"{pattern.name} film"):
        state, denoised = next(states)
        average = denoised.lerp(average, KEEP)
        if step == OPENING:
            result["opening"] = summary(state)
        if step % EVERY == 0:
            frames.append(average)
    return result | {"frames": torch.cat(frames)}


def films(score: PatternScore) -> Tensors:
    """Films ``(t, h, w)`` of v from one start: ``truth``, ``recovered`` and ``still`` (γ = 0)."""
    pattern, sign = score.pattern, better_sign(score)
    steps = pattern.study.settings.movie_steps

    def measure() -> Tensors:
        recovered, still = film(score, sign, steps), film(score, 0, steps)
        made = {"recovered": recovered["frames"], "still": still["frames"]}
        result = {kind: packed.pack(frames[:, 1:] + 1, quality=90) for kind, frames in made.items()}
        return result | {"opening": recovered["opening"]}

    def sample(stored: Tensors) -> tuple[Tensor, Tensor]:
        return opening(_path(replace(score, compiled=False), sign)), stored["opening"]

    name, key = f"films-{pattern.name}", score.key | {"run": [sign, steps]}
    stored = pattern.study.store.fetch(name, key, measure, version=3, ships=True, sample=sample)
    truth = record(partial(pattern.evolve, steps=TRUE_EVERY), pattern.start(0), steps // EVERY)
    # A packed film holds 2v, which uses its range of greys well.
    found = {kind: packed.unpack(stored[kind]).mean(1) / 2 for kind in ("recovered", "still")}
    return {"truth": (truth[:, 0, 1] + 1) / 2} | found


def figure_frame(study: Study) -> int:
    """The frame that Figure 3 shows."""
    return min(FIGURE_FRAME, study.settings.movie_steps // EVERY)


def measured(score: PatternScore, what: str) -> dict[str, Tensor]:
    """Each start's ``forwardness`` or ``memory``: ``recovered``, ``reversed`` and ``still``."""
    both, better = trials(score, "skew")[what], SIGNS.index(better_sign(score))
    still = trials(score, "still")[what][:, 0]
    return {"recovered": both[:, better], "reversed": both[:, 1 - better], "still": still}


def _claims(study: Study, network: str) -> list[Claim]:
    scores, stem, moves = PatternScore.all(study, network), prefix(network), {}
    still = []
    for name, things in MOVING.items():
        ahead = measured(scores[name], "forwardness")
        still.append(f"{ahead['still'].mean():z.2f}")
        text = f"{title(network)}: the {things} advance the true way (forwardness)"
        claim = Claim.measure(f"{stem}.moves.{name}", text, ahead["recovered"])
        moves[things] = claim.by_t_tests(ahead["recovered"], ahead["still"], tries=len(SIGNS))
    every = Claim.measure(
        f"{stem}.moves",
        f"{title(network)}: the share of the three moving patterns that advance",
        torch.tensor([claim.verdict == REPRODUCED for claim in moves.values()]),
    )
    listed = ", ".join(f"{claim.measured:.2f} for {things}" for things, claim in moves.items())
    memory = {kind: each[:, -1] for kind, each in measured(scores["maze"], "memory").items()}
    others = (measured(scores[name], "memory")["recovered"][:, -1].mean() for name in MOVING)
    stays = Claim.measure(
        f"{stem}.stays.maze",
        f"{title(network)}: the maze keeps a correlation above {SAME_PATTERN} with its start",
        memory["recovered"] > SAME_PATTERN,
    )
    found = [
        every.by_share().because(
            f"The recovered motion's cosine with the true one is {listed}. "
            f"With no flow it is {', '.join(still)}."
        ),
        *moves.values(),
        stays.by_share().because(
            f"After {study.settings.table_steps} steps its correlation with the start is "
            f"{memory['recovered'].mean():.2f}, and {memory['still'].mean():.2f} with no flow. "
            f"We ask for {SAME_PATTERN}. The moving patterns keep at most {max(others):.2f}."
        ),
    ]
    return [claim.as_own(network == "compact") for claim in found]


def claims(study: Study) -> dict[str, Claim]:
    """The paper's statements about Figure 3."""
    return collect(study, *(c for network in networks(study) for c in _claims(study, network)))
