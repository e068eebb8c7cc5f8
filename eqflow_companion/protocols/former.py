"""The keys under which release 0.1 filed models, so that those in a user's store are still found.

Those keys left things out. So each is offered only for arguments that that release could have had.
"""

from typing import Any

from eqflow_companion.protocols.fidelity import symmetric_flow
from eqflow_companion.protocols.images import Pattern, Scenery
from eqflow_companion.protocols.models import PointModel, Weights
from eqflow_companion.protocols.networks import compact_weights, creature_weights, unet_weights
from eqflow_companion.protocols.points import flow_weights, score_weights
from eqflow_companion.protocols.snapshots import (
    Laser,
    Lorenz,
    Observed,
    Planar,
    Snapshots,
    Symmetric,
)
from eqflow_companion.settings import CreatureTraining, FlowTraining, NetTraining, ScoreTraining
from eqflow_companion.store.keys import describe
from eqflow_companion.store.results import Store
from eqflow_core.data import TARGETS, Creature, draw_target
from eqflow_core.files import digest

Former = tuple[str, int, dict[str, Any]] | None


def _points(data: Snapshots, seed: int) -> dict[str, int] | None:
    is_usual = isinstance(data, Planar | Lorenz | Laser) or (
        isinstance(data, Observed) and data == Observed(data.attractor, data.count, seed=seed)
    )
    if not is_usual or data.seed != seed:
        return None
    return {"seed": data.draw if data.second else seed, "points": len(data.points)}


@score_weights.formerly
def _score(data: Snapshots, how: ScoreTraining) -> Former:
    key, recipe = _points(data, how.seed), how.recipe_for(len(data.points))
    if not key or data.second or how.skip != (recipe.decay == "constant"):
        return None
    if isinstance(data, Symmetric):
        entries = {"data": [data.seed, data.steps, False], "recipe": recipe}
        return ("score-symmetric", 1, entries) if how.prediction == "epsilon" else None
    return f"score-{data.name}", 1, key | {"recipe": recipe, "prediction": how.prediction}


@flow_weights.formerly
def _flows(model: PointModel, how: FlowTraining, which: range) -> Former:
    key = _points(model.data, how.seed)
    if not key or not isinstance(model.network, Weights) or which.step != 1:
        return None
    entries = {"score": digest(model.network.state), "level": model.at(how.tau).level}
    entries |= {
        "recipe": how.recipe_for(len(model.points)),
        "first": which.start,
        "count": len(which),
    }
    loss = {"k": float(how.k), "exact": how.exact or how.k == float("inf")}
    return f"flows-{model.name}", 1, key | entries | loss


@symmetric_flow.formerly
def _symmetric(model: PointModel, how: FlowTraining, error: float, wings: float | None) -> Former:
    data, count = model.data, len(model.points)
    if not isinstance(data, Symmetric) or not isinstance(model.network, Weights):
        return None
    score = ScoreTraining(seed=how.seed)  # the old key has the score's recipe, and not its weights
    found = Store.current().find(score_weights.request(data, score))
    if not found or digest(found[0]) != digest(model.network.state):
        return None
    key = {"data": [data.seed, data.steps, False], "score": [score.recipe_for(count), how.tau]}
    key |= {"flows": [how.recipe_for(count), float(how.k), how.exact], "broken": [error, wings]}
    return "flows-symmetric", 1, key


def _is_released(name: str, creature: Creature) -> bool:
    is_known = name in (*TARGETS, "pale_firefly")
    return is_known and describe(creature) == describe(Creature.from_rgba(draw_target(name)))


def _simulated(pattern: Pattern, how: NetTraining) -> dict[str, Any] | None:
    run = pattern.simulation
    entries = {"seed": run.seed, "simulation": [pattern.system, run.side, run.steps]}
    return (
        entries | {"runs": how.images, "training": how.training} if run.seed == how.seed else None
    )


@unet_weights.formerly
def _unet(data: Pattern | Scenery, how: NetTraining) -> Former:
    if isinstance(data, Pattern):
        key = _simulated(data, how)
    elif data.copies is None and data.seed == how.seed and _is_released(data.name, data.creature):
        key = {"seed": how.seed, "scenes": [how.images, data.side], "training": how.training}
    else:
        key = None
    return (f"unet-{data.name}", 2, key | {"replica": how.replica}) if key else None


@compact_weights.formerly
def _compact(pattern: Pattern, how: NetTraining) -> Former:
    key = _simulated(pattern, how)
    return (f"compact-{pattern.name}", 1, key) if key and not how.replica else None


@creature_weights.formerly
def _creature(name: str, creature: Creature, how: CreatureTraining, seed: int) -> Former:
    key = {"seed": seed, "training": how}
    if _is_released(name, creature):
        return f"creature-{name}", 2, key
    return "entries-creature", 1, key | {"sprite": digest({"sprite": creature.sprite})}
