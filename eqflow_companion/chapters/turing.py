"""Chapter 3: what the recovered dynamics do to a pattern over time (Figure 3)."""

from dataclasses import replace

import scipy
import torch
from torch import Tensor

from eqflow_companion.chapters.claims import Claim, collect
from eqflow_companion.chapters.main_claims import REPRODUCED
from eqflow_companion.chapters.wording import title
from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import cached, pattern_film, table_2
from eqflow_companion.protocols.models import ImageModel, Wiener
from eqflow_companion.protocols.pattern_runs import catalyst, long_run
from eqflow_companion.store.results import Tensors

SIGNS = (1, -1)
LARGEST_ERROR = 0.03  # the standard error of a mean, at which no more starts are added
TRUE_EVERY = 2  # the Gray-Scott steps that Figure 3 sets beside one frame
FIGURE_FRAME = 25
SAME_PATTERN = 0.8
MOVING = {"life": "solitons", "waves": "waves", "spirals": "spirals"}


def models(study: Study, network: str = "") -> dict[str, ImageModel]:
    """One for each pattern."""
    return {name: study.model(name, network) for name in study.patterns}


def trials(study: Study, model: ImageModel, kind: str = "skew", control: bool = False) -> Tensors:
    """The short runs of Table 2, under a kind of flow or ``"still"``.

    Starts are added while the mean is uncertain. A ``control`` has half the profile's, and no more.
    """
    own, run = study.settings, study.settings.short_run
    run = replace(run, gamma=0.0) if kind in ("still", "reweight") else run
    if kind == "still" or control:
        return cached(table_2, model, run, max(2, own.starts // 2))
    for starts in range(own.starts, max(own.starts, own.most_starts) + 1):
        found = cached(table_2, model, replace(run, flow=kind), starts)  # type: ignore[arg-type]
        if found["cosine"].abs().amax(1).std() / starts**0.5 < LARGEST_ERROR:
            break
    return found


def gaussian_trials(study: Study, name: str) -> Tensors:
    """The same with no network, on the score of a Gaussian with the pattern's power spectrum."""
    return trials(study, replace(study.model(name, "compact"), network=Wiener()), control=True)


def better_sign(study: Study, model: ImageModel) -> int:
    """The sign of γ under which a pattern moves more nearly the true way. The paper chooses one too.

    Table 2's cosine would not do, since for the maze it is the same under both signs.
    """
    return SIGNS[int(trials(study, model)["forwardness"].mean(0).argmax())]


def recovered_film(study: Study, model: ImageModel) -> Tensor:
    """The film ``(t, h, w)`` of v in Figure 3."""
    run = study.settings.film
    return catalyst(
        cached(pattern_film, model, replace(run, gamma=better_sign(study, model) * run.gamma))
    )


def figure_frame(study: Study) -> int:
    """The frame that Figure 3 shows."""
    return min(FIGURE_FRAME, study.settings.film.steps // study.settings.film.every)


def measured(study: Study, model: ImageModel, what: str) -> dict[str, Tensor]:
    """Each start's ``forwardness`` or ``memory``: ``recovered``, ``reversed`` and ``still``."""
    both, better = trials(study, model)[what], SIGNS.index(better_sign(study, model))
    still = trials(study, model, "still")[what][:, 0]
    return {"recovered": both[:, better], "reversed": both[:, 1 - better], "still": still}


def differ(a: Tensor, b: Tensor) -> bool:
    """Whether two measurements of the same starts differ, by a paired t-test at the 5% level."""
    return bool(scipy.stats.ttest_rel(a.numpy(), b.numpy()).pvalue < 0.05)


def long_runs(study: Study) -> dict[str, Tensors]:
    """One for each pattern, on the compact network."""
    run = study.settings.long_run
    return {
        name: cached(long_run, model, replace(run, gamma=better_sign(study, model) * run.gamma))
        for name, model in models(study, "compact").items()
    }


def prefix(network: str) -> str:
    """How the ids of a network's claims begin."""
    return "turing.unet" if network == "unet" else "turing"


def _reverses(study: Study, network: str) -> Claim:
    other = {
        things: measured(study, study.model(name, network), "forwardness")["reversed"]
        for name, things in MOVING.items()
    }
    tests = (scipy.stats.ttest_1samp(each, 0, alternative="less") for each in other.values())
    backwards = torch.tensor([bool(test.pvalue < 0.05) for test in tests])
    text = f"{title(network)}: the share of moving patterns that go backwards under the other sign"
    why = f"When the flow is reversed, {backwards.sum()} of the {len(other)} move backwards."
    if rest := [things for things, back in zip(other, backwards, strict=True) if not back]:
        why += f" The {' and the '.join(rest)} do not."
    return (
        Claim.measure(f"{prefix(network)}.reverses", text, backwards)
        .by_share()
        .as_own()
        .because(why)
    )


def _maze_slowest(study: Study, network: str) -> Claim:
    kept = {
        name: measured(study, model, "memory")["recovered"][:, -1]
        for name, model in models(study, network).items()
    }
    others = [float(kept[name].mean()) for name in MOVING]
    text = (
        f"{title(network)}: a maze keeps more of its start than any moving pattern does on average"
    )
    why = (
        f"At the end of a run a maze has a correlation of {kept['maze'].mean():.2f} with its start, and "
        f"the moving patterns have {min(others):.2f} to {max(others):.2f}."
    )
    claim = Claim.measure(f"{prefix(network)}.maze_slowest", text, kept["maze"] > max(others))
    return claim.by_share().as_own().because(why)


def _motion(study: Study, network: str) -> list[Claim]:
    scores, stem, moves, still = models(study, network), prefix(network), {}, []
    for name in filter(MOVING.get, scores):
        ahead = measured(study, scores[name], "forwardness")
        still.append(f"{ahead['still'].mean():z.2f}")
        text = f"{title(network)}: the {MOVING[name]} advance the true way (forwardness)"
        claim = Claim.measure(f"{stem}.moves.{name}", text, ahead["recovered"])
        moves[MOVING[name]] = claim.by_t_tests(ahead["recovered"], ahead["still"], tries=len(SIGNS))
    if study.settings.pattern:  # the rest compare the patterns
        return list(moves.values())
    every = Claim.measure(
        f"{stem}.moves",
        f"{title(network)}: the share of the three moving patterns that advance",
        torch.tensor([claim.verdict == REPRODUCED for claim in moves.values()]),
    )
    listed = ", ".join(f"{claim.measured:.2f} for {things}" for things, claim in moves.items())
    memory = {kind: each[:, -1] for kind, each in measured(study, scores["maze"], "memory").items()}
    stays = Claim.measure(
        f"{stem}.stays.maze",
        f"{title(network)}: the maze keeps a correlation above {SAME_PATTERN} with its start",
        memory["recovered"] > SAME_PATTERN,
    )
    return [
        every.by_share().because(
            f"The recovered motion's cosine with the true one is {listed}. "
            f"With no flow it is {', '.join(still)}."
        ),
        *moves.values(),
        stays.by_share().because(
            f"After {study.settings.short_run.steps} steps its correlation with the start is "
            f"{memory['recovered'].mean():.2f}, and {memory['still'].mean():.2f} with no flow. "
            f"We ask for {SAME_PATTERN}."
        ),
        _reverses(study, network),
        _maze_slowest(study, network),
    ]


def _histogram_gap(a: Tensor, b: Tensor) -> Tensor:
    return (a - b).abs().mean()


def _spectrum_gap(a: Tensor, b: Tensor) -> Tensor:
    return (a / b)[: len(a) // 2].log10().abs().mean()


def _keeping(study: Study) -> list[Claim]:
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
    return [claim.as_own() for claim in found]


def claims(study: Study) -> dict[str, Claim]:
    """The paper's statements about Figure 3, and our test of long runs."""
    found = [
        claim.as_own(claim.own or network == "compact")
        for network in study.networks("waves")
        for claim in _motion(study, network)
    ]
    return collect(study, *found, *([] if study.settings.pattern else _keeping(study)))
