"""Demos on images: Gray-Scott, the recovered Turing dynamics, creatures and kernels."""

from collections.abc import Mapping
from dataclasses import asdict

from eqflow_companion.chapters.turing import TRUE_EVERY, better_sign
from eqflow_companion.chapters.wording import title
from eqflow_companion.life.motion import LEAD, creature_flow, matched_skew
from eqflow_companion.profiles.study import Study
from eqflow_companion.show import kernels, patterns
from eqflow_companion.show.demo import Demo, colour_stops
from eqflow_core.data import PRESETS, Creature
from eqflow_core.data.creatures import PATCH
from eqflow_core.flow import GaussianFlow, random_skew
from eqflow_core.score import Denoiser
from eqflow_core.score.images import IMAGE_ALPHA

POND = 96
DEMO_LEAD = 2 * LEAD  # a page takes fewer steps a second than the recordings show
_DISH = 128
_WAVES_FIRST = sorted(PRESETS, key=lambda name: name != "waves")
_CATALYST = {"stops": colour_stops(patterns.COLOUR_MAP), "brightest": patterns.BRIGHTEST_V}


def _regime(name: str) -> dict[str, object]:
    return {"label": title(name), "system": asdict(PRESETS[name])}


def gray_scott() -> Demo:
    """The true equations, from the paper's four regimes."""
    regimes = {name: _regime(name) for name in _WAVES_FIRST}
    return Demo("gray_scott", {"regimes": regimes, "side": _DISH, "colours": _CATALYST})


def turing(study: Study) -> Demo:
    """Truth beside recovery, from each pattern's first held-out image.

    It runs the compact network under every profile, since a page cannot run the U-Net.
    """
    settings, run, regimes, files = study.settings, study.settings.film, {}, {}
    for name in filter(study.patterns.count, _WAVES_FIRST):
        score = study.model(name, "compact")
        sign = "plus" if better_sign(study, score) > 0 else "minus"
        turn = GaussianFlow.fit(score.start(), settings.gaussian_run.omega, IMAGE_ALPHA)
        gaussian = {"mean": turn.mean.tolist(), "matrix": turn.matrix.tolist()}
        regimes[name] = _regime(name) | {"sign": sign, "gaussian": gaussian}
        network, (start,) = score.denoiser.network, score.start()
        files[name] = network.state_dict() | {"start": start.permute(1, 2, 0)}
    config = {
        "regimes": regimes,
        "side": settings.simulation.side,
        "colours": _CATALYST,
        "alpha": IMAGE_ALPHA,
        "dt": run.dt,
        "keep": run.keep,
        "stepsPerTrueStep": run.every // TRUE_EVERY,
        "quarterTurn": score.K.tolist(),
        "gamma": run.gamma,
        "eta": run.eta,
    }
    return Demo("turing", config, files)


def life_demo(study: Study, models: Mapping[str, tuple[Creature, Denoiser]]) -> Demo:
    """Creatures by name, each with its trained creature network."""
    omega, files = study.settings.crowd.omega, {}
    for name, (creature, denoiser) in models.items():
        turn = creature_flow(creature, omega)
        files[name] = denoiser.network.state_dict() | {"sprite": creature.sprite[:3].half()}
        files[name] |= {"gaussian": turn.matrix, "colour": turn.mean}
        files[name]["matched"] = matched_skew(creature)
    config = {
        "creatures": {name: title(name) for name in models},
        "side": POND,
        "patch": PATCH,
        "alpha": IMAGE_ALPHA,
        "dt": study.settings.compact_run.dt,
        "lead": DEMO_LEAD,
        "omega": omega,
        "gamma": study.settings.compact_run.gamma,
        "eta": study.settings.compact_run.eta,
        "random": random_skew(1, 3, study.rng("K"))[0].tolist(),
    }
    return Demo("life", config, files)


def life(study: Study) -> Demo:
    """The paper's four creatures."""
    models = {
        name: (study.scenery(name, "compact").creature, study.model(name, "compact").denoiser)
        for name in study.creatures
    }
    return life_demo(study, models)


def kernel() -> Demo:
    """An editor for convolution kernels."""
    return Demo("kernel", {"stops": colour_stops(kernels.COLOUR_MAP)})
