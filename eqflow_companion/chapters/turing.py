"""Chapter 3: what the recovered dynamics do to a pattern over time (Figure 3)."""

from dataclasses import replace

import scipy
import torch
from torch import Tensor

from eqflow_companion.chapters.claims import Claim, collect
from eqflow_companion.chapters.main_claims import REPRODUCED
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import cached, pattern_film, table_2
from eqflow_companion.protocols.models import ImageModel
from eqflow_companion.protocols.pattern_runs import catalyst
from eqflow_companion.store.results import Tensors

SIGNS = (1, -1)
LARGEST_ERROR = 0.03  # the standard error of a mean, at which no more starts are added
TRUE_EVERY = 2  # the Gray-Scott steps that Figure 3 sets beside one frame
FIGURE_FRAME = 25
SAME_PATTERN = 0.8
MOVING = ("life", "waves", "spirals")
NAMES = {"life": "spots", "waves": "waves", "spirals": "spirals", "maze": "maze"}


def trials(study: Study, model: ImageModel, kind: str = "skew", control: bool = False) -> Tensors:
    """The short runs of Table 2, under a kind of flow or ``"still"``.

    Starts are added while the mean is uncertain. A ``control`` has half the profile's, and no more.
    """
    settings, run = study.settings, study.settings.short_run
    run = replace(run, gamma=0.0) if kind in ("still", "reweight") else run
    if kind == "still" or control:
        return cached(table_2, model, run, max(2, settings.starts // 2))
    for starts in range(settings.starts, max(settings.starts, settings.most_starts) + 1):
        found = cached(table_2, model, replace(run, flow=kind), starts)  # type: ignore[arg-type]
        if found["cosine"].abs().amax(1).std() / starts**0.5 < LARGEST_ERROR:
            break
    return found


def better_sign(study: Study, model: ImageModel) -> int:
    """The sign of γ under which a pattern moves more nearly the true way. The paper chooses one too.

    Table 2's cosine would not do, since for the maze it is the same under both signs.
    """
    return SIGNS[int(trials(study, model)["forwardness"].mean(0).argmax())]


def recovered_film(study: Study, model: ImageModel) -> Tensor:
    """The film ``(t, h, w)`` of v in Figure 3."""
    run = replace(study.settings.film, gamma=better_sign(study, model) * study.settings.film.gamma)
    return catalyst(cached(pattern_film, model, run))


def figure_frame(study: Study) -> int:
    """The frame that Figure 3 shows."""
    return min(FIGURE_FRAME, study.settings.film.steps // study.settings.film.every)


def _by_sign(study: Study, name: str, measure: str) -> dict[str, Tensor]:
    model = study.model(name)
    both, better = trials(study, model)[measure], SIGNS.index(better_sign(study, model))
    still = trials(study, model, "still")[measure][:, 0]
    return {"recovered": both[:, better], "reversed": both[:, 1 - better], "still": still}


def motion_cosines(study: Study, name: str) -> dict[str, Tensor]:
    """Each start's cosine with the true motion: ``recovered``, ``reversed``, and ``still`` with no flow."""
    return _by_sign(study, name, "forwardness")


def correlations(study: Study, name: str) -> dict[str, Tensor]:
    """For the same runs, each frame's correlation with its start."""
    return _by_sign(study, name, "memory")


def for_each(values: dict[str, Tensor]) -> str:
    """The mean for each pattern, as a list in words."""
    return ", ".join(f"{each.mean():z.2f} for the {NAMES[name]}" for name, each in values.items())


def pattern_claim(study: Study, id: str, statement: str, values: Tensor) -> Claim:
    """A measurement on the profile's networks. Only one on the paper's U-Net counts against the paper."""
    if study.settings.pattern_unet:
        return Claim.measure(f"turing.unet.{id}", statement, values)
    return Claim.measure(f"turing.{id}", statement, values).as_own()


def _moves(study: Study, name: str) -> Claim:
    found = motion_cosines(study, name)
    text = f"The cosine between the recovered and the true motion of the {NAMES[name]}"
    claim = pattern_claim(study, f"moves.{name}", text, found["recovered"])
    return claim.by_t_tests(found["recovered"], found["still"], tries=len(SIGNS))


def _direction(study: Study, moves: list[Claim]) -> tuple[Claim, Claim]:
    cosines = {name: motion_cosines(study, name) for name in MOVING}
    forward, reverse = (
        {name: each[kind] for name, each in cosines.items()} for kind in ("recovered", "reversed")
    )
    advances = torch.tensor([claim.verdict == REPRODUCED for claim in moves])
    text = "The share of the three moving patterns that advance the true way"
    why = (
        "From one frame to the next, the cosine between the inferred and the true motion is "
        f"{for_each(forward)}, where 1 would be perfect. For {advances.sum()} of the 3 that is "
        "significantly more than with the flow switched off."
    )
    test = pattern_claim(study, "moves", text, advances).by_share().because(why)
    tests = (scipy.stats.ttest_1samp(each, 0, alternative="less") for each in reverse.values())
    backwards = torch.tensor([bool(each.pvalue < 0.05) for each in tests])
    text = "The share of them that go backwards when the flow is reversed"
    why = (
        f"When we reverse the flow, that cosine becomes {for_each(reverse)}. For {backwards.sum()} of "
        "the 3 it is significantly below zero."
    )
    return test, pattern_claim(study, "reverses", text, backwards).by_share().as_own().because(why)


def _maze(study: Study) -> tuple[Claim, Claim]:
    last = {name: correlations(study, name)["recovered"][:, -1] for name in NAMES}
    maze, others = last["maze"], [float(last[name].mean()) for name in MOVING]
    text = (
        f"The share of mazes that keep a correlation above {SAME_PATTERN} with their starting image"
    )
    why = (
        f"After a short run, {(maze > SAME_PATTERN).sum()} of {len(maze)} mazes still have a correlation "
        f"above {SAME_PATTERN} with the image that they started from."
    )
    test = pattern_claim(study, "stays.maze", text, maze > SAME_PATTERN).by_share().because(why)
    text = "The share of mazes that change less than every moving pattern does on average"
    control = pattern_claim(study, "maze_slowest", text, maze > max(others)).by_share().as_own()
    return test, control.because(
        f"That correlation averages {maze.mean():.2f} for the maze, and from {min(others):.2f} to "
        f"{max(others):.2f} for the moving patterns."
    )


def claims(study: Study) -> dict[str, Claim]:
    """The paper's statements about Figure 3. Those that compare the patterns need all four."""
    moves = [_moves(study, name) for name in study.patterns if name in MOVING]
    if study.settings.pattern:
        return collect(study, *moves)
    return collect(study, *_direction(study, moves), *moves, *_maze(study))
