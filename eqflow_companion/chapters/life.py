"""Chapter 5: which runs of creatures the book makes, and its verdicts on them."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from eqflow_companion.chapters.claims import Claim, collect
from eqflow_companion.chapters.main_claims import REPRODUCED
from eqflow_companion.life.motion import LEAD
from eqflow_companion.profiles.study import Study
from eqflow_companion.profiles.table import PAPER
from eqflow_companion.protocols.contacts import Contacts
from eqflow_companion.protocols.creatures import Runs, drawn_axis, filmed, tracked
from eqflow_companion.protocols.flocking import FEWEST, PRESENT, Flock, order_by_chance
from eqflow_companion.settings import LifeRun

# The share of a run after which the paper's Figure 5 shows each creature
SHOWN_AFTER = {"firefly": 0.75, "taiji": 0.25, "blue_dot": 0.25, "blue_red_dots": 0.5}
TRAIL = 450  # the steps of each track that it draws
FEWEST_RUNS = 3
SMALL_GROUP = 3


def _with_noise(run: LifeRun, index: int) -> LifeRun:
    return replace(run, stream=(index, *run.stream[1:]))


def _small(study: Study) -> LifeRun:
    return replace(study.settings.life_run, side=study.settings.control_canvas)


def _under_matrix(run: LifeRun, index: int) -> LifeRun:
    return replace(_with_noise(run, index), axis=drawn_axis(run.seed, index))


def has_matrices(study: Study) -> bool:
    """Whether there is a firefly with the authors' training, to run under many matrices."""
    return "firefly" in study.creatures and "authors" in study.networks("firefly")


@dataclass(frozen=True)
class Flocks:
    """What becomes of fireflies under each of the ``drawn`` matrices, and in ``still`` runs with K = 0."""

    drawn: list[Flock]
    still: list[Flock]


def over_matrices(study: Study, start: str) -> Flocks:
    """The runs from ``"noise"`` or from a ``"scene"``, on the small canvas. Each has its own noise."""
    settings, model = study.settings, study.model("firefly", "authors")
    run = replace(_small(study), start=start)  # type: ignore[arg-type]
    drawn = [_under_matrix(run, n) for n in range(settings.matrices)]
    still = [_with_noise(replace(run, gamma=0), n) for n in range(2 * settings.life_seeds)]

    def measured(runs: list[LifeRun]) -> list[Flock]:
        return [Flock.of(tracked(model, each).together, run.every) for each in runs]

    return Flocks(measured(drawn), measured(still))


def fastest(flocks: list[Flock], fewest: int = FEWEST) -> int:
    """The index of the fastest among those with so many fireflies, or else of the largest."""
    speeds = torch.tensor([each.speed if each.count >= fewest else torch.nan for each in flocks])
    if speeds.isnan().all():
        return int(torch.tensor([each.count for each in flocks]).argmax())
    return int(speeds.nan_to_num(-1).argmax())


def on_large_canvas(study: Study, matrix: int, share: float = 1.0) -> Runs:
    """Fireflies under one of the drawn matrices, at the paper's size, for a share of its run."""
    run = _shortened(_under_matrix(study.settings.life_run, matrix), share)
    return filmed(study.model("firefly", "authors"), run)


def _shortened(run: LifeRun, share: float) -> LifeRun:
    return replace(run, steps=max(2, round(share * run.steps / run.every)) * run.every)


def under_authors_matrix(study: Study) -> list[Runs]:
    """The paper's own experiment, from each seed of the noise. The first run has a film."""
    model, run = study.model("firefly", "authors"), study.settings.life_run
    others = [_with_noise(run, n) for n in range(1, study.settings.life_seeds)]
    return [filmed(model, run), *(tracked(model, each) for each in others)]


def on_compact_network(study: Study, name: str, designed: bool = False) -> Runs:
    """A creature of the live demo, under a random K or with our ``designed`` motion."""
    run = study.settings.compact_run
    run = replace(run, gamma=0.0, lead=LEAD) if designed else run
    return filmed(study.model(name, "compact"), run)


def figure_5(study: Study) -> dict[str, Runs]:
    """A run of each creature. The firefly has the :func:`fastest` drawn matrix, and the rest the authors'."""

    def panel(name: str) -> Runs:
        if not study.settings.creature_unet:
            return on_compact_network(study, name)
        if name == "firefly" and has_matrices(study):
            chosen = fastest(over_matrices(study, "noise").drawn)
            return on_large_canvas(study, chosen, SHOWN_AFTER[name])
        return filmed(study.model(name), _shortened(study.settings.life_run, SHOWN_AFTER[name]))

    return {name: panel(name) for name in study.creatures}


def under_template(study: Study, error: float) -> Runs:
    """Lone fireflies whose denoiser has no network, and draws each at its best fit plus an ``error``."""
    run = study.settings.life_run
    run = replace(run, start="scene", template=True, lead=error, stream=(*run.stream[:-1], "alone"))
    lone = replace(run, side=48, canvases=study.settings.lone_flock)
    return tracked(study.model("firefly"), lone)


def contacts(study: Study, start: str, flowing: bool) -> list[Contacts]:
    """What the discs of the blue-red dots do, with K or without, from each seed of the noise."""
    run, model = _small(study), study.model("blue_red_dots")
    run = replace(run, start=start, stream=(*run.stream[:-1], start))  # type: ignore[arg-type]
    run = run if flowing else replace(run, gamma=0)
    runs = (tracked(model, _with_noise(run, n)) for n in range(study.settings.life_seeds))
    return [Contacts.of(each.stored["discs"], run.side) for each in runs]


def values(flocks: list[Flock], measure: str) -> Tensor:
    """One attribute of some flocks, without those for which it is undefined."""
    found = torch.tensor([getattr(each, measure) for each in flocks], dtype=torch.float32)
    return found[found.isfinite()]


def _large(flocks: list[Flock]) -> list[Flock]:
    return [each for each in flocks if each.is_large]


def _birth(noise: Flocks, theirs: int) -> list[Claim]:
    flowing, still = values(noise.drawn, "count"), values(noise.still, "count")
    born, added = flowing >= FEWEST, flowing - still.mean()
    text = f"The share of random matrices under which {FEWEST} intact fireflies form from noise"
    test = Claim.measure("life.over_k.born", text, born)
    test = test.by_film(int(born.sum()), len(born), near=bool(born.any())).because(
        "The creatures' flow contains a matrix that is chosen at random, and the authors' video uses "
        f"one such choice. We tried {len(born)}. Under {born.sum()} of them at least {FEWEST} intact "
        "fireflies form, which is as crowded as the video. Under the authors' own choice, our best run "
        f"has {theirs}."
    )
    text = "The intact fireflies at the end of a run, less their mean number with no flow"
    control = Claim.measure("life.over_k.added", text, added).by_t_tests(
        added, still - still.mean()
    )
    why = (
        f"A run ends with {flowing.mean():.1f} intact fireflies on average, and with {still.mean():.1f} "
        "when the flow is switched off."
    )
    return [test, control.as_own().because(why)]


def _speed(noise: Flocks, placed: Flocks) -> list[Claim]:
    speeds, from_placed = (values(_large(each.drawn), "speed") for each in (noise, placed))
    still = values(noise.still + placed.still, "speed")
    text = (
        f"Body lengths that a firefly travels in 2,000 steps, in runs where {FEWEST} or more form"
    )
    test = Claim.measure("life.over_k.speed", text, speeds, "life.speed_in_film")
    beyond_still = max([2 / 3 * test.target, *still.tolist()])
    near = bool((torch.cat([speeds, from_placed]) >= beyond_still).any())
    few = values([each for each in noise.drawn if SMALL_GROUP <= each.count < FEWEST], "speed")
    test = test.by_film(int((speeds >= test.target).sum()), len(noise.drawn), near).because(
        f"In runs where at least {FEWEST} form, a firefly covers {test.measured:.2f} body lengths on "
        f"average, against about {test.paper:g} in the authors' video. Where only three or four form, "
        f"they cover up to {max(few.tolist(), default=math.nan):.1f}."
    )
    ahead, at_rest = values(noise.drawn, "advance"), values(noise.still, "advance")
    text = "Body lengths that fireflies advance head first, in all runs from noise that have one to follow"
    control = Claim.measure("life.over_k.advance", text, ahead).by_t_tests(ahead, at_rest)
    why = (
        f"Over all runs, including the faster ones with few fireflies, they advance {ahead.mean():.1f} "
        "body lengths in the direction that they face. With the flow switched off they advance "
        f"{at_rest.mean():z.1f}."
    )
    return [test, control.as_own().because(why)]


def _order(noise: Flocks, placed: Flocks) -> list[Claim]:
    orders, large = values(_large(noise.drawn), "order"), _large(noise.drawn + placed.drawn)
    text = f"How nearly fireflies face one way at the end (from 0 to 1), in runs where {FEWEST} or more form"
    test = Claim.measure("life.over_k.order", text, orders, "life.order_in_film")
    near = any(
        each.order > max(2 / 3 * test.target, order_by_chance(each.count, 0.05 / len(large)))
        for each in large
    )
    test = test.by_film(int((orders >= test.target).sum()), len(noise.drawn), near).because(
        f"On a scale where 1 means that all face the same way, groups of at least {FEWEST} average "
        f"{test.measured:.2f}, and the best has {max(orders.tolist(), default=math.nan):.2f}. The authors' "
        f"video shows about {test.paper:g}."
    )
    return [test, _common_heading(noise.drawn).as_own()]


def _common_heading(flocks: list[Flock]) -> Claim:
    """A flock picks its direction anew in each run. A bias of the network repeats."""
    degrees = values([each for each in flocks if each.is_aligned], "heading")
    directions = torch.polar(torch.ones_like(degrees), degrees.deg2rad())
    mean, text = (
        directions.mean(),
        "How alike the headings of separate runs are (real flocks would be near 0)",
    )
    claim = replace(Claim.measure("life.over_k.heading", text, mean.abs()), n=len(degrees))
    if len(degrees) < FEWEST_RUNS:
        return claim.unjudged(f"Fireflies line up in only {len(degrees)} runs from noise.")
    furthest = (directions / mean).angle().abs().max().rad2deg()
    return claim.by_chance(bool(mean.abs() <= order_by_chance(len(degrees)))).because(
        "A real flock would pick a new direction in each run, whereas a bias of the network would "
        f"repeat. In the {len(degrees)} runs from noise where they line up, they face within "
        f"{furthest:.0f}° of one direction."
    )


def _authors_matrix(runs: list[Runs]) -> Claim:
    last = [each.together.likeness[-1] for each in runs]
    counts = torch.stack([each.together.counts()[-1] for each in runs])
    present = torch.stack([(each >= PRESENT).sum() for each in last])
    shares = counts / present.clamp(min=FEWEST)  # one survivor is no success
    text = (
        "Under the authors' own matrix, the share of blobs that end as intact fireflies (in the video, "
        "nearly all)"
    )
    why = f"The runs end with {', '.join(map(str, counts.tolist()))} intact fireflies."
    return Claim.measure("life.authors_recipe.whole", text, shares).by_value().because(why)


def _attraction(study: Study) -> list[Claim]:
    """More neighbours of the other colour than in scattered scenes, and than with no flow."""
    arise = all(each.has_enough_discs for each in contacts(study, "noise", flowing=True))
    start = "noise" if arise else "scene"
    flowing, still = (
        torch.tensor([each.excess for each in contacts(study, start, on) if each.has_enough_discs])
        for on in (True, False)
    )
    text = "A dot's further neighbours of the other colour, minus their number in scattered pairs"
    why = (
        "The dots are drawn as blue-red pairs, and attraction would give each dot further neighbours of "
        f"the other colour. Their mean number differs by {flowing.mean():+z.2f} from that in randomly "
        "scattered pairs."
    )
    test = (
        Claim.measure("life.unet.attraction", text, flowing).by_t_tests(flowing, still).because(why)
    )
    if not arise:
        test = test.because(
            f"{test.why} Too few dots form in some runs from noise, so we start with the pairs already "
            "drawn."
        )
    added, text = flowing - still.mean(), "The same, less the mean of runs with no flow"
    control = Claim.measure("life.unet.attraction_by_flow", text, added).as_own()
    control = control.by_t_tests(added, still - still.mean())
    control = control.because(f"With the flow switched off the difference is {still.mean():+z.2f}.")
    ours, theirs = study.settings.creature_unet, PAPER.creature_unet
    if min(len(flowing), len(still)) < FEWEST_RUNS:
        reason = f"A verdict needs {FEWEST_RUNS} runs with enough dots."
    elif test.verdict != REPRODUCED and ours and theirs and ours.training != theirs.training:
        reason = "We see no attraction, but our network for the dots had far less training than the authors'."
    else:
        return [test, control]
    return [test.unjudged(reason), control.unjudged("")]


def claims(study: Study) -> dict[str, Claim]:
    """Birth, travel, flocking and attraction. Each needs the U-Net of its creature."""
    found = []
    if has_matrices(study):
        noise, placed = over_matrices(study, "noise"), over_matrices(study, "scene")
        theirs = under_authors_matrix(study)
        best = max(int(each.together.counts()[-1]) for each in theirs)
        found += [*_birth(noise, best), *_speed(noise, placed), *_order(noise, placed)]
        found.append(_authors_matrix(theirs))
    if study.settings.creature_unet and "blue_red_dots" in study.creatures:
        found += _attraction(study)
    return collect(study, *found)
